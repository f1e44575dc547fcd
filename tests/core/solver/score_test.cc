#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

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

TEST(Evidence, InTheUsersUnitsChangesWithTheUnitByTheJacobianAlone) {
  const auto row_in = [](double unit) {
    const Problem problem = CrossingLines(unit);
    return RowOf(problem, LinesAt(problem, {{2 * unit, unit}, {-unit, 0}}, 0.3 * unit));
  };
  for (const double unit : {1e-6, 1000.0}) {
    EXPECT_NEAR(row_in(unit).log_evidence, row_in(1).log_evidence - 300 * std::log(unit), 1e-6);
    EXPECT_NEAR(row_in(unit).log_likelihood, row_in(1).log_likelihood - 300 * std::log(unit), 1e-6);
  }
}

TEST(Evidence, ARowOfOneRegressionHasTheLikelihoodAndBicOfLeastSquares) {
  const Problem problem = NoisyPlane(200, 0.3);
  const Candidate candidate = FitOnePart(problem);
  const double variance = (problem.frame().scale * candidate.residuals).squaredNorm() / 200;
  const double likelihood = -100 * (1 + std::log(2 * std::numbers::pi * variance));
  const SelectionRow row = RowOf(problem, candidate);
  EXPECT_NEAR(row.log_likelihood, likelihood, 1e-6);
  EXPECT_NEAR(row.bic, -2 * likelihood + 5 * std::log(200), 1e-6);
  EXPECT_EQ(row.noise, "gaussian");
}

TEST(Defects, ACopyOfAPartIsAlikeAndLowersTheEvidence) {
  const Problem problem = NoisyPlane(200, 0.3);
  const Candidate one = FitOnePart(problem);
  Candidate two = one;
  RepeatPart(0, two);
  Evaluate(problem, two);
  EXPECT_NEAR(two.log_likelihood, one.log_likelihood, 1e-8);
  EXPECT_LT(LogEvidence(problem, two), LogEvidence(problem, one));
  EXPECT_EQ(FindDefect(problem, PatientRules(problem), two).value().kind, Defect::kAlike);
  EXPECT_EQ(CountPopulations(problem, two), 1);
}

TEST(Defects, ParallelPartsAreAlikeUnlessAValleyLiesBetweenThem) {
  for (const double gap : {1.0, 6.0}) {
    Random random(16);
    const Vector x = random.Normal(400, 1);
    Vector y = 5 * x + random.Normal(400, 1);
    y.head(200).array() += gap;
    const Problem problem = ProblemOf(TableOf(x, y));
    EXPECT_EQ(CountPopulations(problem, LinesAt(problem, {{5, 0}, {5, gap}}, 1)), gap > 2 ? 2 : 1);
  }
}

TEST(Defects, CrossingLinesHaveNoneAndALineWithoutSamplesHasCollapsed) {
  const Problem problem = CrossingLines();
  const Rules rules = PatientRules(problem);
  EXPECT_FALSE(FindDefect(problem, rules, LinesAt(problem, {{2, 1}, {-1, 0}}, 0.3)).has_value());
  const Defect defect =
      FindDefect(problem, rules, LinesAt(problem, {{2, 1}, {1, 50}, {-1, 0}}, 0.3)).value();
  EXPECT_EQ(defect.kind, Defect::kCollapsed);
  EXPECT_EQ(defect.part, 1);
}

}  // namespace
}  // namespace mixsense
