#include "core/solver/fit.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>

#include "core/algebra/cholesky.h"
#include "core/model/matching.h"
#include "core/model/prediction.h"
#include "core/samples/passes.h"
#include "core/simulate/planted.h"
#include "core/solver/paper/paper_method.h"
#include "core/solver/paper/scaled_tgd.h"
#include "core/solver/paper/tensor_method.h"

namespace mixsense {
namespace {

double WorstError(const Mixture& estimate, const Mixture& truth) {
  const std::vector<double> errors = RelativeErrors(estimate, truth);
  return *std::max_element(errors.begin(), errors.end());
}

class Solver : public testing::Test {
 protected:
  static FitOptions Paper() {
    FitOptions options;
    options.method = Method::kPaper;
    return options;
  }

  Mixture truth_ = PlantMixture({.shape = {20, 14}, .rank = {1, 2, 2}, .seed = 1}).value();
  Samples samples_ = DrawSamples(truth_, 0, 40'000, 1).samples;
};

TEST_F(Solver, ThePapersMethodEstimatesTheRanksWeightsAndCount) {
  const Estimate estimate = Fit(samples_, Paper()).value().estimate;
  EXPECT_EQ(estimate.status, EstimateStatus::kConverged);
  EXPECT_LT(WorstError(estimate.mixture, truth_), 1e-9);
  int ranks = 0;
  for (const Component& component : estimate.mixture.components) {
    ranks += component.rank();
    EXPECT_NEAR(component.weight, 1.0 / 3, 0.01);
  }
  EXPECT_EQ(ranks, 5);
}

TEST_F(Solver, ThePapersMethodWorksOnSplitSamplesWithAllParametersGiven) {
  FitOptions options = Paper();
  options.split_samples = true;
  options.rank = {2, 1, 2};
  options.component_weights = {1, 1, 1};
  EXPECT_LT(WorstError(Fit(samples_, options).value().estimate.mixture, truth_), 1e-9);
}

TEST_F(Solver, AnotherMixedRegressionSolverCanServeStageTwo) {
  int64_t dimensions = 0;
  const auto by_em = [&](const Samples& vectors, std::optional<int> components) {
    dimensions = vectors.shape().size();
    FitOptions options;
    options.components = components;
    const Mixture found = Fit(vectors, options).value().estimate.mixture;
    MixedRegression regression{Matrix(dimensions, 3), Vector(3)};
    for (int k = 0; k < 3; ++k) {
      regression.coefficients.col(k) = found.components[k].Dense();
      regression.weights[k] = found.components[k].weight;
    }
    return regression;
  };
  FitOptions options = Paper();
  options.rank = {2, 1, 2};
  EXPECT_LT(WorstError(FitByPaper(samples_, options, by_em).estimate.mixture, truth_), 1e-9);
  EXPECT_EQ(dimensions, 25);
}

// The descent forecasts its threshold and works in float32; this follows the paper to the letter.
TEST_F(Solver, ScaledTgdTakesThePapersSteps) {
  FitOptions options = Paper();
  options.rank = {2, 1, 2};
  const Mixture start = StartByPaper(samples_, samples_, options, TensorMethod(0, false)).value();
  Mixture expected = start;
  const auto scaled = [](const Matrix& gradient, const Matrix& factor) -> Matrix {
    return Cholesky::Of(TransposeTimes(factor, factor))->Solve(gradient.transpose()).transpose();
  };
  for (int step = 0; step < 4; ++step) {
    for (Component& part : expected.components) {
      const Array residuals =
          Measure(samples_, Flatten(part.Dense()), Precision::kDouble) - Responses(samples_);
      Array sizes = residuals.abs();
      std::sort(sizes.begin(), sizes.end());
      const double threshold = sizes[static_cast<int64_t>(0.8 * part.weight * 40'000)];
      const Array kept = (residuals.abs() <= threshold).select(residuals, 0.0);
      const Matrix gradient =
          Unflatten(Combine(samples_, kept, Precision::kDouble).col(0), 20, 14) *
          (1.3 / part.weight / 40'000);
      const Matrix left = part.left - scaled(Times(gradient, part.right), part.right);
      part.right -= scaled(TransposeTimes(gradient, part.left), part.left);
      part.left = left;
    }
  }
  const Mixture found =
      RefineByScaledTgd(samples_, start, {.recount_weights = false, .max_iterations = 4}).mixture;
  EXPECT_GT(WorstError(found, start), 0.02);
  EXPECT_LT(WorstError(found, expected), 1e-4);
}

TEST_F(Solver, CancellationEndsEitherMethodAtOnce) {
  for (const FitOptions& options : {Paper(), FitOptions()}) {
    std::atomic<bool> cancelled = false;
    int reports = 0;
    const Monitor monitor{[&](const Progress&) { cancelled = ++reports >= 4; }, &cancelled};
    EXPECT_TRUE(absl::IsCancelled(Fit(samples_, options, monitor).status()));
    EXPECT_LT(reports, 16);
  }
}

TEST_F(Solver, RefitFindsANewcomerAndDropsAComponentThatHasGone) {
  Mixture fewer = truth_;
  fewer.components.pop_back();
  for (Component& component : fewer.components) {
    component.weight = 0.5;
    component.noise_sd = 1e-9;
  }
  const Mixture grown = Refit(samples_.Slice(0, 3000), fewer, {}).value().estimate.mixture;
  EXPECT_LT(WorstError(grown, truth_), 1e-8);
  const Mixture shrunk =
      Refit(DrawSamples(fewer, 0, 3000, 2).samples, grown, {}).value().estimate.mixture;
  EXPECT_EQ(shrunk.components.size(), 2);
  EXPECT_LT(WorstError(shrunk, fewer), 1e-8);
}

TEST_F(Solver, PosteriorsAndLikelihoodAreThoseOfTheModelReturned) {
  for (Component& component : truth_.components) component.noise_sd = 0.2;
  const Samples noisy = DrawSamples(truth_, 0, 20'000, 3).samples;
  for (const FitOptions& options : {Paper(), FitOptions()}) {
    const FitResult fit = Fit(noisy, options).value();
    const Classification again = Classify(fit.estimate.mixture, noisy).value();
    EXPECT_TRUE(fit.responsibilities.isApprox(again.responsibilities, 1e-9));
    EXPECT_NEAR(fit.estimate.log_likelihood.value(), again.log_likelihoods.sum(), 1e-6);
  }
}

}  // namespace
}  // namespace mixsense
