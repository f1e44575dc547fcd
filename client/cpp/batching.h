// Cutting samples into requests. Not part of the library's interface.
#ifndef CLIENT_CPP_BATCHING_H_
#define CLIENT_CPP_BATCHING_H_

#include <cstdint>
#include <vector>

#include "absl/status/status.h"
#include "client/cpp/client.h"
#include "core/samples/samples.h"

namespace mixsense {

// InvalidArgument for an index that is no position, which the wire's int64 could turn into one.
// With names, a position is one in their lists.
absl::Status CheckSendable(const Samples& samples, const EntryNames& names = {});

// Copies the samples, with the names that they use.
void FillBatch(const Samples& samples, const EntryNames& names, v1::Batch* batch);

// Whether samples that met this refusal may pass as float32. An older server knows no narrow type,
// and an older client's upload, which this one may repeat, had none.
bool MayNeedFloats(const absl::Status& refusal, const Samples& samples);

// Adds a range, as part of the last one if it goes on from there.
void AppendRange(SampleRange range, std::vector<SampleRange>& ranges);

// The size of the upload's batch that starts at sample `begin`; it lies within one block. The cuts
// depend on the samples alone, narrow or widened, so a repeated upload repeats its batches.
int64_t BatchSize(const Samples& samples, int64_t begin);

// Increasing positions.
struct RequestPart {
  std::vector<int64_t> samples;
  std::vector<int64_t> known;  // All that share a group with one of `samples`.
};

enum class GroupCuts { kAllowed, kForbidden };

// Parts that cover the samples. A part outgrows a batch only to hold what cannot be cut.
std::vector<RequestPart> SplitByGroup(const Samples& samples, const Samples& known, GroupCuts cuts);

}  // namespace mixsense

#endif  // CLIENT_CPP_BATCHING_H_
