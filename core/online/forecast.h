// How well a converged estimate explains samples that it has not seen.
#ifndef CORE_ONLINE_FORECAST_H_
#define CORE_ONLINE_FORECAST_H_

#include <Eigen/Core>
#include <cstdint>

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/model/prediction.h"
#include "core/samples/samples.h"

namespace mixsense {

struct Forecast {
  // The rows of `responsibilities` are zero for unexplained samples: those that lie so far from
  // every component that noise and the estimate's own error cannot account for it.
  Classification classification;
  int64_t sample_count = 0;
  int64_t unexplained = 0;
  double residual_rms = 0;  // Each sample counts under its posterior, unexplained or not.
  double mean_log_likelihood = 0;
};

// `samples` must not be empty.
absl::StatusOr<Forecast> ScoreForecast(const Estimate& estimate, const Samples& samples);

}  // namespace mixsense

#endif  // CORE_ONLINE_FORECAST_H_
