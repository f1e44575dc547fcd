// What a log remembers of recent requests, so that a retry stores nothing twice.
#ifndef SERVER_STORE_RECEIPTS_H_
#define SERVER_STORE_RECEIPTS_H_

#include <cstdint>
#include <deque>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "core/samples/sample_range.h"
#include "server/store/checksum.h"

namespace mixsense {

// Of each dataset. At 4 MiB a batch, it covers the retry of a 400 GB upload, in 10 MB of memory.
inline constexpr int64_t kRememberedRequests = 100'000;

// The catalog stores these bytes for batches whose records are gone.
struct Receipt {
  RequestDigest request = {};
  uint64_t payload_checksum = 0;
  SampleRange samples;
};

static_assert(sizeof(Receipt) == 40);

// AlreadyExists, for a different batch under the request id of `first`.
absl::Status ReusedRequestId(const Receipt& first);

// Not thread-safe.
class Receipts {
 public:
  // Ignores a receipt without a request id, or one that is no newer than the last.
  void Add(const Receipt& receipt);
  const Receipt* Find(const RequestDigest& request) const;
  // Those of the batches that start in `range`.
  std::vector<Receipt> In(SampleRange range) const;
  // The first sample of the oldest batch remembered.
  int64_t oldest() const { return by_age_.empty() ? 0 : by_age_.front().samples.begin; }

 private:
  std::deque<Receipt> by_age_;
  absl::flat_hash_map<RequestDigest, const Receipt*> by_request_;
};

}  // namespace mixsense

#endif  // SERVER_STORE_RECEIPTS_H_
