#ifndef SERVER_WEB_TARGET_H_
#define SERVER_WEB_TARGET_H_

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/time/time.h"

namespace mixsense {

// What a path and its query ask for. docs/monitoring.md lists them.
struct Target {
  enum class Kind {
    kDashboard,
    kMetrics,
    kDatasets,
    kOverview,
    kJobs,
    // The rest concern one dataset, and the last three one version of its estimate.
    kDataset,
    kEstimates,
    kEstimate,
    kFactors,
    kPicture,
  };

  Kind kind = Kind::kDashboard;
  std::string dataset_id;
  // As in GetEstimateRequest.
  int64_t version = 0;
  int64_t newer_than = 0;
  int64_t component_id = 0;
  std::string dataset_uid;
  absl::Duration wait;

  bool is_of_dataset() const { return kind >= Kind::kDataset; }
  bool is_of_estimate() const { return kind >= Kind::kEstimate; }
};

// NotFound for an unknown path; InvalidArgument for a parameter that the path does not take.
absl::StatusOr<Target> ParseTarget(absl::string_view text);

}  // namespace mixsense

#endif  // SERVER_WEB_TARGET_H_
