// The API's resource names, "datasets/scans" and "datasets/scans/jobs/7", and its fixed limits.
#ifndef PROTO_NAMES_H_
#define PROTO_NAMES_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace mixsense {

// The largest request that a server takes.
inline constexpr int kMaxRequestBytes = 64 << 20;

// Stands for every dataset where jobs are named or listed.
inline constexpr absl::string_view kAnyDataset = "-";

// A user's text, fit for one line of a message or log: in quotes, escaped, and cut if long.
std::string Quoted(absl::string_view text);

// InvalidArgument unless `id` has 1 to 63 letters, digits, '_', '-' or '.', and starts with a
// letter or digit. `what` is the thing named, such as "dataset".
absl::Status ValidateId(absl::string_view id, absl::string_view what);

std::string DatasetName(absl::string_view dataset_id);
// The id in "datasets/{id}", which may be kAnyDataset.
absl::StatusOr<std::string> ParseDatasetName(absl::string_view name);

struct JobKey {
  std::string dataset_id;  // May be kAnyDataset.
  int64_t number = 0;
};

std::string JobName(const JobKey& key);
absl::StatusOr<JobKey> ParseJobName(absl::string_view name);

}  // namespace mixsense

#endif  // PROTO_NAMES_H_
