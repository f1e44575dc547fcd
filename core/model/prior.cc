#include "core/model/prior.h"

#include <cmath>

#include "core/algebra/special.h"

namespace mixsense {

double CoefficientOccam(double count, double size, double precision) {
  return count > 0 ? -count / 2 * (1 + std::log1p(size / count * precision)) : 0;
}

double ShapeOccam(double count, double mass) { return CoefficientOccam(count, count, mass / 4); }

double DirectionOccam(double count, double strength, double mass) {
  return CoefficientOccam(count, strength, 1) - std::log1p(mass);
}

// With n residuals whose squares add up to n v, and a prior of shape a and scale b, the integral is
//   b^a Gamma(a + n/2) / (Gamma(a) (b + n v / 2)^(a + n/2)),  against  (v e)^(-n/2)  at the best v.
double VarianceOccam(const Vector& freedoms, const Vector& variances) {
  constexpr double kShape = 0.5;
  // The scale may lie anywhere among some orders of magnitude, and is known to about one.
  constexpr double kLogScaleChoices = 2;
  const Array halves = freedoms / 2;
  const double scale = kShape / variances.cwiseInverse().mean();
  double occam = -kLogScaleChoices;
  for (Eigen::Index k = 0; k < halves.size(); ++k) {
    const double squares = scale / variances[k] + halves[k];
    occam += kShape * std::log(scale / variances[k]) + LogGamma(kShape + halves[k]) -
             LogGamma(kShape) - (kShape + halves[k]) * std::log(squares) + halves[k];
  }
  return occam;
}

double WeightOccam(const Vector& draws) {
  const auto count = static_cast<double>(draws.size());
  // K has a Poisson prior of this mean. Its 1 / K! cancels the ways to number the components.
  constexpr double kMeanCount = 1.0 / 3;
  double occam =
      (count - 1) * std::log(kMeanCount) + LogGamma(count) - LogGamma(draws.sum() + count);
  for (const double own : draws)
    occam += LogGamma(1 + own) - own * std::log(own / draws.sum() + 1e-300);
  return occam;
}

}  // namespace mixsense
