#include "core/model/noise/noise.h"

#include <algorithm>

#include "core/samples/runs.h"

namespace mixsense {

void Noise::LogPeaks(const Run& run, const Spread& spread, Results logs) const {
  const Array zeros = Array::Zero(run.count());
  Array peaks(run.count());
  LogDensities({run.observed, run.first, zeros}, spread, peaks);
  logs = peaks;
}

Array Noise::Deviances(const Run& run, const Spread& spread) const {
  Array peaks(run.count());
  Array logs(run.count());
  LogPeaks(run, spread, peaks);
  LogDensities(run, spread, logs);
  return 2 * (peaks - logs).max(0.0);
}

double WeightedLogDensity(const Noise& noise, const Residuals& residuals, int k,
                          const Spread& spread) {
  const auto add = [&](int64_t first, int64_t count, Matrix& sum) {
    RunArray logs(count);
    noise.LogDensities(RunOf(residuals.observed, residuals.values, k, first, count), spread, logs);
    sum(0, 0) += (logs * residuals.responsibilities.col(k).segment(first, count).array() *
                  residuals.weights.segment(first, count).array())
                     .sum();
  };
  return SumOverRuns(residuals.observed.samples, 1, 1, add)(0, 0);
}

double StepTowardsMaximum(absl::FunctionRef<double(double)> value_at) {
  constexpr double kProbe = 0.01;
  const double below = value_at(-kProbe);
  const double above = value_at(kProbe);
  const double bend = std::max(2 * value_at(0) - below - above, 1e-300);
  return std::clamp(kProbe * (above - below) / (2 * bend), -1.0, 1.0);
}

}  // namespace mixsense
