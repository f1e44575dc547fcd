#include <gtest/gtest.h>

#include "core/algebra/cholesky.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/automatic_method.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

Outcome OutcomeOfOnePart(const Problem& problem) {
  return {problem, PatientRules(problem), FitOnePart(problem)};
}

TEST(Examine, OneRegressionHasTheStandardErrorsOfLeastSquares) {
  Random random(13);
  const Matrix x = Times(random.Normal(40, 3), random.Normal(3, 3));
  const Problem problem = ProblemOf(TableOf(x, x.col(0) + random.Normal(40, 1)));
  const Component found =
      Present(TableDesigns(), OutcomeOfOnePart(problem)).estimate.mixture.components[0];

  const Matrix features = Beside(x, Vector::Ones(40));
  const Vector variances =
      Cholesky::Of(TransposeTimes(features, features))->Solve(Matrix::Identity(4, 4)).diagonal() *
      (std::pow(found.noise_sd.value(), 2) * 40 / 36);
  for (int j = 0; j < 3; ++j) EXPECT_NEAR(found.standard_errors[j], std::sqrt(variances[j]), 1e-7);
  EXPECT_NEAR(found.intercept_standard_error.value(), std::sqrt(variances[3]), 1e-7);
}

TEST(Examine, AFitIsConvergedOnlyIfItBeatsAConstant) {
  for (const double slope : {0.0, 1.0}) {
    Random random(14);
    const Matrix x = random.Normal(200, 3);
    const Problem problem = ProblemOf(TableOf(x, slope * x.col(0) + random.Normal(200, 1)));
    const Outcome outcome = OutcomeOfOnePart(problem);
    Entrant entrant = Present(TableDesigns(), outcome);
    entrant.facts = FactsOnSamples(TableDesigns(), problem.samples(), {});
    Examine(TableDesigns(), outcome, entrant);
    EXPECT_EQ(Judge(entrant, {}).estimate.status,
              slope > 0 ? EstimateStatus::kConverged : EstimateStatus::kInsufficientSamples);
  }
}

// The exponential's entropy is 1, and that of a Gaussian of its variance 1.419.
TEST(Examine, FreerNoiseGainsWhatExponentialNoiseHasOverGaussianAndNothingOnGaussian) {
  Random random(5);
  const Matrix x = random.Normal(3000, 2);
  Vector y = x.rowwise().sum();
  for (double& value : y) value -= std::log(1 - random.Uniform());
  Outcome skewed = OutcomeOfOnePart(ProblemOf(TableOf(x, y)));
  const Trait trait = FitFreerNoise(skewed);
  EXPECT_NEAR(trait.worth / 3000, 0.419, 0.04);
  EXPECT_EQ(trait.name, "skewed");

  Outcome plain = OutcomeOfOnePart(NoisyPlane(3000, 1));
  EXPECT_LT(FitFreerNoise(plain).worth, 2);
}

}  // namespace
}  // namespace mixsense
