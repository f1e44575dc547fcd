#include "core/online/forecast.h"

#include <algorithm>
#include <cmath>

#include "core/model/assessment.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// In standard deviations. Gaussian noise passes it once in 16,000 samples.
constexpr double kUnexplainedResidual = 4;
// Keeps the spread below finite when a component has hardly more samples than unknowns.
constexpr double kMostLoad = 0.8;

// The variance of a new sample's residual over that of the noise. With p unknowns fitted to n
// samples, the fitted residuals understate the noise's variance by 1 - p/n, and the fit's error
// adds p/n of it.
double Widening(const Estimate& estimate, const Component& component) {
  const double fitted = std::max(1.0, component.weight * estimate.samples_used);
  const double load = std::min(
      kMostLoad, (DegreesOfFreedom(estimate.mixture.shape, component.rank()) + 1) / fitted);
  return (1 + load) / (1 - load);
}

// The variance of a new entry around one component, with the errors of its row and its column.
absl::StatusOr<Array> EntryVariances(Mixture mixture, int k, const Samples& samples) {
  mixture.components = {mixture.components[k]};
  ASSIGN_OR_RETURN(const Prediction prediction, Predict(mixture, samples));
  return Array(prediction.sd.array().square());
}

}  // namespace

absl::StatusOr<Forecast> ScoreForecast(const Estimate& estimate, const Samples& samples) {
  Forecast forecast;
  ASSIGN_OR_RETURN(forecast.classification, Classify(estimate.mixture, samples));
  auto& [responsibilities, residuals, log_likelihoods] = forecast.classification;
  forecast.sample_count = samples.count();
  forecast.mean_log_likelihood = log_likelihoods.mean();
  if (const double total = responsibilities.sum(); total > 0) {
    forecast.residual_rms =
        std::sqrt((responsibilities.array() * residuals.array().square()).sum() / total);
  }
  // For Gaussian noise, the deviance is the squared residual in standard deviations.
  ASSIGN_OR_RETURN(const Assessment assessed, Assess(estimate.mixture, samples));
  Array nearest = Array::Constant(forecast.sample_count, HUGE_VAL);
  const Noise& noise = *assessed.noise.noise;
  for (int k = 0; k < residuals.cols(); ++k) {
    const Spread& spread = assessed.noise.spreads[k];
    Array widenings =
        Array::Constant(forecast.sample_count, Widening(estimate, estimate.mixture.components[k]));
    if (IsSparse(samples.design()) && HasNoiseLevel(estimate.mixture.family)) {
      ASSIGN_OR_RETURN(Array of_lines, EntryVariances(estimate.mixture, k, samples));
      of_lines /= noise.MomentsAt(0, 1, spread).variance;
      widenings = widenings.max(of_lines);
      // The outlier class knows only the noise, and would take the entries of a new line.
      if (residuals.cols() == 1)
        responsibilities = (of_lines > 2).select(1, responsibilities.array());
    }
    const Run run = RunOf(assessed.observed, assessed.residuals, k, 0, forecast.sample_count);
    nearest = nearest.min(noise.Deviances(run, spread) / widenings);
  }
  for (int64_t i = 0; i < forecast.sample_count; ++i) {
    if (nearest[i] <= kUnexplainedResidual * kUnexplainedResidual) continue;
    responsibilities.row(i).setZero();
    ++forecast.unexplained;
  }
  return forecast;
}

}  // namespace mixsense
