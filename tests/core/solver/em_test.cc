#include "core/solver/em/em.h"

#include <gtest/gtest.h>

#include <atomic>

#include "core/algebra/anderson.h"
#include "core/algebra/cholesky.h"
#include "core/algebra/conjugate_gradients.h"
#include "core/model/matching.h"
#include "core/simulate/planted.h"
#include "core/solver/designs/dense/curvature.h"
#include "core/solver/em/extrapolation.h"
#include "core/solver/em/step.h"
#include "tests/core/solver/problems.h"

namespace mixsense {
namespace {

TEST(Step, OneOnATableIsLeastSquares) {
  Random random(1);
  const Matrix x = Times(random.Normal(60, 4), random.Normal(4, 4));
  const Vector y = random.Normal(60, 1);
  const Problem problem = ProblemOf(TableOf(x, y));
  Candidate candidate = RandomStart(problem, 1, 1, random);
  Rules rules = PatientRules(problem);
  rules.max_iterations = 1;
  RunEm(problem, rules, candidate);

  const Matrix features = Beside(x, Vector::Ones(60));
  const Vector expected =
      Cholesky::Of(TransposeTimes(features, features))->Solve(TransposeTimes(features, y));
  const Component found = ToMixture(problem, candidate).components[0];
  EXPECT_LT((found.Dense() - expected.head(4)).norm(), 1e-9);
  EXPECT_NEAR(found.intercept, expected[4], 1e-9);
}

TEST(Step, EachKindsTakesAWrongMatrixToTheTruth) {
  for (const DesignKind kind : {DesignKind::kDense, DesignKind::kRankOne, DesignKind::kEntry}) {
    const Mixture truth =
        PlantMixture({.shape = {40, 30}, .components = 1, .seed = 2, .kind = kind}).value();
    const Problem problem = ProblemOf(DrawSamples(truth, 0, 1000, 2, {.kind = kind}).samples);
    Candidate candidate = FromMixture(problem, truth);
    Random random(2);
    Svd& matrix = candidate.parts[0].matrix;
    matrix = SvdOfProduct(matrix.ScaledLeft() + 0.02 * random.Normal(40, 2), matrix.right);
    candidate.parts[0].spread.variance = 0.1;
    RunEm(problem, PatientRules(problem), candidate);
    EXPECT_LT(RelativeErrors(ToMixture(problem, candidate), truth)[0], 1e-7);
  }
}

TEST(Step, ACurvatureIsWhiteOnlyIfTheEntriesOfTheDesignsAreUnrelated) {
  for (const double shared : {0.0, 0.8}) {
    Random random(4);
    // Each entry goes with its mirror image, which no whitening of the sides can undo.
    Matrix records = random.Normal(144, 600);
    for (auto record : records.colwise())
      record += shared * Flatten(record.reshaped(12, 12)).eval();
    const Vector y = random.Normal(600, 1);
    const Problem problem =
        ProblemOf(Samples::Own(Design{.shape = {12, 12}},
                               std::vector<double>(records.data(), records.data() + records.size()),
                               {y.begin(), y.end()}));
    Candidate candidate = RandomStart(problem, 1, 2, random);
    candidate.parts[0].matrix.right = candidate.parts[0].matrix.left;
    MeasureCurvatures(problem, Vector::Ones(600), {0}, 0, 0, candidate.parts);
    EXPECT_EQ(candidate.parts[0].curvature->white, shared == 0);
  }
}

TEST(Step, ConjugateGradientsSolveASmallSystem) {
  Random random(3);
  const Matrix root = random.Normal(20, 6);
  const Matrix system = TransposeTimes(root, root);
  const Vector solution = random.Normal(6, 1);
  const Vector found =
      SolveByConjugateGradients([&](const Vector& x) { return Vector(Times(system, x)); },
                                [](const Vector& x) { return x; }, Times(system, solution), 1e-24);
  EXPECT_LT((found - solution).norm(), 1e-9);
}

// Where three steps of x <- rates x + 1 from 0 are said to lead.
std::optional<Vector> Extrapolate(const Eigen::Vector2d& rates) {
  Extrapolation extrapolation;
  Vector point = Vector::Zero(2);
  std::optional<Vector> goal;
  for (int step = 0; step < 3; ++step) {
    const Vector next = rates.array() * point.array() + 1;
    goal = extrapolation.After(point, next, Vector::Ones(2));
    point = next;
  }
  return goal;
}

TEST(Extrapolation, FindsTheFixedPointOfALinearMap) {
  EXPECT_LT((Extrapolate({0.95, 0.5}).value() - Eigen::Vector2d(20, 2)).norm(), 1e-4);
}

TEST(Extrapolation, DoesNotGoBackToAPointThatTheStepsLeave) {
  EXPECT_FALSE(Extrapolate({1.1, 0.5}).has_value());
}

Candidate RoughLines(const Problem& problem) { return LinesAt(problem, {{1, 0}, {0, 0}}, 2); }

TEST(Em, SettlesAtTheTruthWithALossThatNeverRises) {
  const Problem problem = CrossingLines();
  Candidate candidate = RoughLines(problem);
  EXPECT_EQ(RunEm(problem, PatientRules(problem), candidate), Stop::kSettled);
  EXPECT_EQ(candidate.stop, Stop::kSettled);
  const Mixture found = ToMixture(problem, candidate);
  EXPECT_NEAR(found.components[0].Dense()(0, 0), 2, 0.1);
  EXPECT_NEAR(found.components[1].Dense()(0, 0), -1, 0.1);
  ASSERT_GT(candidate.loss_history.size(), 3U);
  for (size_t i = 1; i < candidate.loss_history.size(); ++i)
    EXPECT_LE(candidate.loss_history[i], candidate.loss_history[i - 1] + 1e-12);
}

TEST(Em, SaysThatItRanOutOfSteps) {
  const Problem problem = CrossingLines();
  Candidate candidate = RoughLines(problem);
  Rules rules = PatientRules(problem);
  rules.max_iterations = 2;
  EXPECT_EQ(RunEm(problem, rules, candidate), Stop::kOutOfSteps);
  EXPECT_EQ(candidate.loss_history.size(), 3U);
}

TEST(Em, SaysThatAPartLostItsSamples) {
  const Problem problem = CrossingLines();
  Candidate candidate = LinesAt(problem, {{2, 1}, {-1, 0}, {1, 50}}, 0.3);
  EXPECT_EQ(RunEm(problem, PatientRules(problem), candidate), Stop::kCollapsed);
}

TEST(Em, GivesUpOnABarThatItCannotReach) {
  const Problem problem = CrossingLines();
  Candidate candidate = RoughLines(problem);
  Rules rules = PatientRules(problem);
  rules.bar = 1e6;
  EXPECT_EQ(RunEm(problem, rules, candidate), Stop::kHopeless);
}

TEST(Em, StopsBeforeItsFirstStepIfCancelled) {
  const Problem problem = CrossingLines();
  Candidate candidate = RoughLines(problem);
  Rules rules = PatientRules(problem);
  const std::atomic<bool> cancelled = true;
  rules.monitor.cancelled = &cancelled;
  EXPECT_EQ(RunEm(problem, rules, candidate), Stop::kCancelled);
  EXPECT_EQ(candidate.loss_history.size(), 1U);
}

}  // namespace
}  // namespace mixsense
