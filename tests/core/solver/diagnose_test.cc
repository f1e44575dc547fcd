#include <gtest/gtest.h>

#include "core/algebra/cholesky.h"
#include "core/solver/diagnose/uncertainty.h"
#include "core/solver/diagnose/verdict.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

TEST(Diagnose, OneRegressionHasTheStandardErrorsOfLeastSquares) {
  Random random(13);
  const Matrix x = Times(random.Normal(40, 3), random.Normal(3, 3));
  const Problem problem = ProblemOf(TableOf(x, x.col(0) + random.Normal(40, 1)));
  const Component found = WithUncertainty(problem, {}, FitOnePart(problem)).components[0];

  const Matrix features = Beside(x, Vector::Ones(40));
  const Vector variances =
      Cholesky::Of(TransposeTimes(features, features))->Solve(Matrix::Identity(4, 4)).diagonal() *
      (std::pow(found.noise_sd.value(), 2) * 40 / 36);
  for (int j = 0; j < 3; ++j) EXPECT_NEAR(found.standard_errors[j], std::sqrt(variances[j]), 1e-7);
  EXPECT_NEAR(found.intercept_standard_error.value(), std::sqrt(variances[3]), 1e-7);
}

TEST(Diagnose, AFitIsConvergedOnlyIfItBeatsAConstant) {
  for (const double slope : {0.0, 1.0}) {
    Random random(14);
    const Matrix x = random.Normal(200, 3);
    const Problem problem = ProblemOf(TableOf(x, slope * x.col(0) + random.Normal(200, 1)));
    EXPECT_EQ(Judge({problem, PatientRules(), FitOnePart(problem)}, {}).status,
              slope > 0 ? EstimateStatus::kConverged : EstimateStatus::kInsufficientSamples);
  }
}

}  // namespace
}  // namespace mixsense
