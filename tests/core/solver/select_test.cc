#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "core/solver/select/contest.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"
#include "core/solver/select/free_density.h"
#include "core/solver/select/free_noise.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

Problem NoisyPlane(int64_t rows, double noise) {
  Random random(4);
  const Matrix x = random.Normal(rows, 3);
  return ProblemOf(TableOf(x, x.rowwise().sum() + noise * random.Normal(rows, 1)));
}

// With p coefficients under a wide prior, and a variance without a scale, the integral is
//   c Gamma((n - p) / 2) (pi squares)^(-(n - p) / 2) / sqrt(det X'X),
// where c depends on the prior alone. The features are white, so X'X = n I.
double ClosedForm(const Problem& problem, const Candidate& candidate) {
  const double rows = problem.mass();
  const double half = (rows - 4) / 2;
  return std::lgamma(half) - half * std::log(std::numbers::pi * candidate.residuals.squaredNorm()) -
         2 * std::log(rows);
}

TEST(Evidence, OfOneRegressionFollowsTheClosedFormOverSizesAndNoiseLevels) {
  std::vector<double> constants;
  for (const int64_t rows : {100, 1000, 10'000}) {
    for (const double noise : {1e-4, 0.3}) {
      const Problem problem = NoisyPlane(rows, noise);
      const Candidate candidate = FitOnePart(problem);
      constants.push_back(LogEvidence(problem, candidate) - ClosedForm(problem, candidate));
    }
  }
  for (const double constant : constants) EXPECT_NEAR(constant, constants.back(), 0.5);
}

TEST(Contest, ACopyOfAPartIsADefectAndDoesNotLead) {
  const Problem problem = NoisyPlane(200, 0.3);
  Candidate candidate = FitOnePart(problem);
  Contest contest(problem, PatientRules(), std::nullopt, 4);
  contest.Offer(candidate);
  RepeatPart(0, candidate);
  Evaluate(problem, candidate);
  contest.Offer(candidate);
  EXPECT_EQ(FindDefect(problem, PatientRules(), candidate).value().kind, Defect::kDuplicate);
  EXPECT_EQ(contest.Leader().size(), 1);
  EXPECT_LT(contest.entries().at(2).evidence, contest.leading_evidence());
}

TEST(FreeDensity, AddsUpToOneAndHasTheDerivativesOfFiniteDifferences) {
  const FreeDensity density{Eigen::Vector4d(0.4, 0.1, -0.3, 0.8)};
  const Array grid = Array::LinSpaced(400'001, -200, 200);
  EXPECT_NEAR(density.LogAt(grid).exp().sum() * 1e-3, 1, 1e-5);

  const Array points = Eigen::Array4d(-3, -0.2, 0.7, 4);
  Eigen::ArrayXXd derivatives;
  density.LogAt(points, &derivatives);
  for (int j = 0; j < FreeDensity::kParameterCount; ++j) {
    const Vector step = 1e-6 * Vector::Unit(4, j);
    const Array change = FreeDensity{density.parameters + step}.LogAt(points) -
                         FreeDensity{density.parameters - step}.LogAt(points);
    EXPECT_LT((change / 2e-6 - derivatives.col(j)).abs().maxCoeff(), 1e-4) << j;
  }
}

// The exponential's entropy is 1, and that of a Gaussian of its variance 1.419.
TEST(FreeNoise, GainsWhatExponentialNoiseHasOverGaussianAndNothingOnGaussian) {
  Random random(5);
  const Matrix x = random.Normal(3000, 2);
  Vector y = x.rowwise().sum();
  for (double& value : y) value -= std::log(1 - random.Uniform());
  const Problem skewed = ProblemOf(TableOf(x, y));
  const FreeNoise free = FitFreeNoise(skewed, FitOnePart(skewed));
  EXPECT_NEAR(free.gain / 3000, 0.419, 0.04);
  EXPECT_EQ(free.shape, "skewed");

  const Problem plain = NoisyPlane(3000, 1);
  EXPECT_LT(FitFreeNoise(plain, FitOnePart(plain)).gain, 2);
}

}  // namespace
}  // namespace mixsense
