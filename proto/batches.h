// Samples as a Batch, and back.
#ifndef PROTO_BATCHES_H_
#define PROTO_BATCHES_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "core/samples/samples.h"
#include "mixsense/v1/samples.pb.h"

namespace mixsense {

// Overwrites `batch` with a copy of the samples. The designs have the samples' type(); if any
// block has weights, groups or another optional array, the others get its default. Indices must be
// whole numbers.
void ToProto(const Samples& samples, v1::Batch* batch);
// The same without the designs.
void ToProtoWithoutDesigns(const Samples& samples, v1::Batch* batch);

// Gives a batch of entries, whose indices refer to `rows` and `cols`, lists of its own with just
// the names that it uses, in their order there.
void NameEntries(absl::Span<const std::string> rows, absl::Span<const std::string> cols,
                 v1::Batch* batch);

// The batch as one block, which points into its bytes wherever a record allows; `owner` may keep
// the batch alive. It checks the kind, types and shapes against the dataset's design, but not the
// values: see ValidateSamples. There is at least one sample. Responses may be absent. Entries with
// lists of names get the shape of those lists.
absl::StatusOr<Samples> ViewBatch(const v1::Batch& batch, const Design& design,
                                  std::shared_ptr<const void> owner = nullptr);

}  // namespace mixsense

#endif  // PROTO_BATCHES_H_
