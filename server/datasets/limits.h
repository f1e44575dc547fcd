// Limits on what a dataset may be. docs/operating.md lists them; a request past one is refused with
// ResourceExhausted.
#ifndef SERVER_DATASETS_LIMITS_H_
#define SERVER_DATASETS_LIMITS_H_

#include <cstdint>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"

namespace mixsense {

// 2048 x 2048. One dense float64 sample of that size fills half the largest request. It also bounds
// Stage 1's sum wherever that is dense: for rank-one designs, and in a reply.
inline constexpr int64_t kMaxDesignEntries = int64_t{1} << 22;
// n1 + n2 for entries, which cost memory in proportion to that and to the samples alone.
inline constexpr int64_t kMaxEntrySides = int64_t{1} << 19;
// Far above any rank at which a low-rank model saves samples.
inline constexpr int kMaxRank = 256;
inline constexpr int kMaxRequestIdBytes = 128;
// Of the name of a table's column, or of a named dataset's row or column.
inline constexpr int kMaxColumnNameBytes = 256;
// Of a dataset's settings, names included. It keeps GetDataset's reply under gRPC's default limit.
inline constexpr int kMaxSettingsBytes = 3 << 20;
// The versions of each dataset's estimate that stay readable.
inline constexpr int kKeptVersions = 128;
// A gate has this many unknowns for each component, and no low rank to save samples.
inline constexpr int kMaxGates = 1024;
// Of one dataset, once those that touch are joined. GetDataset lists them all.
inline constexpr int kMaxRetractedRanges = 50'000;
inline constexpr int kMaxRangesInFinding = 1000;

inline absl::Status OverLimit(absl::string_view what, int64_t found, int64_t limit) {
  if (found <= limit) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat(what, " is ", found, ", but the limit is ", limit, "."));
}

}  // namespace mixsense

#endif  // SERVER_DATASETS_LIMITS_H_
