#include "core/model/noise/fan.h"

#include <algorithm>

#include "core/algebra/cholesky.h"
#include "core/algebra/special.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"

namespace mixsense {
namespace {

Vector KnotsOf(const Vector& all, double least_unit) {
  Vector knots = Vector::Zero(kFanKnots);
  knots.head(3) << all.minCoeff(), Quantile(all, 0.5), all.maxCoeff();
  const double middle = Quantile(all, 0.9) - Quantile(all, 0.1);
  knots[kFanUnit] =
      std::max((middle > 0 ? middle : knots[kHighEnd] - knots[kLowEnd]) / 2, least_unit);
  // A few far values must not decide.
  knots[kLowEnd] = std::max(knots[kLowEnd], knots[kMiddle] - 3 * knots[kFanUnit]);
  knots[kHighEnd] = std::min(knots[kHighEnd], knots[kMiddle] + 3 * knots[kFanUnit]);
  return knots;
}

// How much of `values`, in weighted squares, the curves account for.
double Explained(const Samples& samples, const Matrix& curves, const Vector& values,
                 const Vector& weights) {
  const Matrix rows = Beside(curves, Vector::Ones(values.size()));
  const Matrix sums =
      Total(samples, TransposeTimes(weights.asDiagonal() * rows, Beside(rows, values)));
  const std::optional<Cholesky> factor =
      Cholesky::Of(sums.leftCols(rows.cols()) + Matrix::Identity(rows.cols(), rows.cols()));
  return factor ? sums.col(rows.cols()).dot(factor->Solve(sums.col(rows.cols())).col(0)) : 0;
}

}  // namespace

Matrix FanCurves(const Array& covariate, const Vector& knots, bool slopes) {
  constexpr double kBlunt = 0.005;  // In units. It keeps the logs finite.
  const Array places =
      (covariate.max(knots[kLowEnd]).min(knots[kHighEnd]) - knots[kMiddle]) / knots[kFanUnit];
  const double below = (knots[kMiddle] - knots[kLowEnd]) / knots[kFanUnit] + kBlunt;
  const double above = (knots[kHighEnd] - knots[kMiddle]) / knots[kFanUnit] + kBlunt;
  Matrix curves(places.size(), kFanCurves);
  if (slopes) {
    curves << Array::Ones(places.size()), (below + places).inverse(), (places - above).inverse(),
        places.sign() / (places.abs() + 8 * kBlunt);
    const Vector inside =
        (covariate > knots[kLowEnd] && covariate < knots[kHighEnd]).cast<double>();
    return inside.asDiagonal() * curves / knots[kFanUnit];
  }
  curves << places, below + places, above - places, places.abs() + 8 * kBlunt;
  TakeLogarithms(curves.data() + curves.rows(), curves.size() - curves.rows());
  return curves;
}

int64_t ChooseCovariate(const Residuals& residuals, int k, Spread& spread) {
  const Samples& samples = residuals.observed.samples;
  const Vector weights = residuals.responsibilities.col(k).cwiseProduct(residuals.weights);
  const Vector sizes =
      Logarithms(residuals.values.col(k).array().square() / spread.variance + 0.01);
  const int64_t features = CountFeatures(samples.design());
  double best = -1;
  // The mean comes last, and must do better than a feature of which it is only a multiple.
  for (int64_t j = 0; j <= features; ++j) {
    const Vector covariate = j < features
                                 ? FeatureOf(samples, j, 0, sizes.size())
                                 : Vector(residuals.observed.targets - residuals.values.col(k));
    // The mean's last digits are rounding errors that depend on the response.
    const Vector knots = KnotsOf(GatherRows(samples, covariate), j < features ? 1e-100 : 1e-3);
    const double explained = Explained(samples, FanCurves(covariate, knots), sizes, weights);
    if (!(explained > best + 0.01)) continue;
    best = explained;
    spread.knots = knots;
    spread.trait.feature = j < features ? std::optional(j) : std::nullopt;
  }
  return features + 1;
}

}  // namespace mixsense
