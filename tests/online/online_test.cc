#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <random>
#include <vector>

#include "core/model/matching.h"
#include "core/online/component_ids.h"
#include "core/online/forecast.h"
#include "core/online/refresher.h"
#include "core/online/tracker.h"
#include "core/simulate/planted.h"
#include "core/solver/fit.h"

namespace mixsense {
namespace {

using testing::ElementsAre;

Mixture PlantedTruth(int components, uint64_t seed) {
  return PlantMixture({.shape = {10, 8},
                       .components = components,
                       .rank = {1},
                       .noise_sd = 0.05,
                       .seed = seed})
      .value();
}

// An estimate made of these components of `pool`, with its ids given and recorded.
Estimate Publish(Lineage& lineage, const Mixture& pool, const std::vector<int>& picks,
                 EstimateStatus status, std::vector<Finding> findings = {}) {
  Estimate estimate;
  estimate.status = status;
  estimate.SetFindings(std::move(findings));
  estimate.mixture.shape = pool.shape;
  for (const int pick : picks) {
    estimate.mixture.components.push_back(pool.components[pick]);
    estimate.mixture.components.back().id = std::ssize(estimate.mixture.components);
  }
  EXPECT_TRUE(AssignIds(lineage, DrawSamples(pool, 0, 128, 1).samples, estimate).ok());
  lineage.Record(estimate);
  return estimate;
}

std::vector<int64_t> IdsOf(const Estimate& estimate) {
  std::vector<int64_t> ids;
  for (const Component& component : estimate.mixture.components) ids.push_back(component.id);
  return ids;
}

TEST(ComponentIds, FollowTheMatricesAndAreNeverReused) {
  using enum EstimateStatus;
  const Mixture pool = PlantedTruth(7, 0);
  Lineage lineage;
  EXPECT_THAT(IdsOf(Publish(lineage, pool, {6}, kProvisional)), ElementsAre(1));
  EXPECT_THAT(IdsOf(Publish(lineage, pool, {0}, kConverged)), ElementsAre(1));
  EXPECT_THAT(IdsOf(Publish(lineage, pool, {1, 0}, kConverged)), ElementsAre(2, 1));
  EXPECT_THAT(IdsOf(Publish(lineage, pool, {5}, kNotConverged)), ElementsAre(3));
  EXPECT_THAT(IdsOf(Publish(lineage, pool, {0, 1}, kConverged)), ElementsAre(1, 2));
  EXPECT_THAT(IdsOf(Publish(lineage, pool, {2, 1}, kConverged)), ElementsAre(4, 2));
}

TEST(ComponentIds, TellParallelComponentsApartAndRenumberWarnings) {
  Mixture pool = PlantedTruth(1, 0);
  for (const double intercept : {5, 10}) {
    pool.components.push_back(pool.components[0]);
    pool.components.back().intercept = intercept;
  }
  Lineage lineage;
  Publish(lineage, pool, {0, 1, 2}, EstimateStatus::kConverged);
  const Estimate next =
      Publish(lineage, pool, {2, 0, 1}, EstimateStatus::kConverged,
              {{"thin_lines", "has 1 thin row.", 1}, {"outliers", "Component 1 or 2."}});
  EXPECT_THAT(next.warnings, ElementsAre("Component 3 has 1 thin row.", "Component 1 or 2."));
  EXPECT_EQ(next.findings[0].component, 3);
}

struct Streamed {
  Estimate estimate;
  int64_t samples_in_full_passes = 0;
};

Streamed Stream(const Samples& samples, int64_t batch, const FitOptions& options) {
  Refresher refresher;
  Streamed streamed;
  for (SampleRange held{0, batch}; held.end <= samples.count(); held.end += batch) {
    const RefreshStep step = refresher.Plan(held, samples.design(), options);
    if (step != RefreshStep::kUpdate && step != RefreshStep::kFullPass) continue;
    const SampleRange needed = refresher.Needs(step, held);
    EXPECT_TRUE(
        refresher.Take(step, samples.Slice(needed.begin, needed.end), needed, held, options, {})
            .ok());
    if (step == RefreshStep::kFullPass) streamed.samples_in_full_passes += held.count();
  }
  streamed.estimate = refresher.Current();
  return streamed;
}

// Updates must close most of the gap between the last full pass and a fit of everything.
void ExpectNearAColdFit(const Samples& samples, int64_t batch, const FitOptions& options) {
  const Streamed streamed = Stream(samples, batch, options);
  ASSERT_FALSE(streamed.estimate.log_likelihood) << "the last step must be an update";
  EXPECT_EQ(streamed.estimate.samples_used, samples.count());
  EXPECT_THAT(streamed.estimate.warnings, testing::IsEmpty());
  EXPECT_LE(streamed.samples_in_full_passes, 3 * samples.count());
  const Estimate cold = Fit(samples, options).value().estimate;
  const std::vector<double> gaps = RelativeErrors(streamed.estimate.mixture, cold.mixture);
  for (size_t k = 0; k < gaps.size(); ++k) {
    EXPECT_LT(gaps[k], 0.3 * *cold.mixture.components[k].relative_error);
  }
  // In nats. One unknown that is a standard error off costs a half.
  EXPECT_NEAR(Classify(streamed.estimate.mixture, samples).value().log_likelihoods.sum(),
              *cold.log_likelihood, 1);
}

TEST(Refresher, TracksMatricesAtALinearCost) {
  FitOptions options;
  options.components = 2;
  ExpectNearAColdFit(DrawSamples(PlantedTruth(2, 3), 0, 6000, 3).samples, 100, options);
}

// One component whose noise has this shape and the level 0.1, as if fitted to 20,000 samples.
Estimate FlexibleTruth(const NoiseShape& shape) {
  Estimate estimate;
  estimate.mixture = PlantMixture({.shape = {3, 1},
                                   .components = 1,
                                   .rank = {1},
                                   .noise_sd = 0.1,
                                   .family = Family::kFlexible})
                         .value();
  estimate.mixture.components[0].noise_shape = shape;
  estimate.samples_used = 20000;
  return estimate;
}

// The noise level after updates with as many samples again, from `later`.
double TrackedLevel(Estimate estimate, const Mixture& later) {
  const int64_t count = estimate.samples_used;
  Tracker tracker =
      Tracker::Start(estimate, DrawSamples(estimate.mixture, 0, count, 1).samples, true).value();
  for (int64_t begin = count; begin < 2 * count; begin += 500) {
    const Samples fresh = DrawSamples(later, begin, 500, 1).samples;
    tracker.Absorb(fresh, ScoreForecast(estimate, fresh).value().classification, begin + 500,
                   estimate);
  }
  return *estimate.mixture.components[0].noise_sd;
}

TEST(Tracker, HoldsTheLevelOfSkewedNoiseThatFansWithTheMean) {
  const NoiseFan fan{
      .feature = std::nullopt, .low = -3, .high = 3, .coefficients = {1}, .least_sd = 1e-6};
  Estimate estimate = FlexibleTruth({.skew = 1, .fan = fan});
  estimate.mixture.components[0].noise_sd = 1;
  EXPECT_NEAR(TrackedLevel(estimate, estimate.mixture), 1, 0.015);
}

TEST(Tracker, FollowsTheLevelOfFlatNoiseWithoutOvershooting) {
  const Estimate estimate = FlexibleTruth({.left_power = 20, .right_power = 20});
  Mixture later = estimate.mixture;
  later.components[0].noise_sd = 0.102;
  EXPECT_NEAR(TrackedLevel(estimate, later), 0.101, 0.0005);
}

TEST(Tracker, GivesGaussianNoiseTheMeanOfAllSquares) {
  Estimate estimate;
  estimate.mixture = PlantedTruth(1, 0);
  estimate.samples_used = 20000;
  Mixture later = estimate.mixture;
  later.components[0].noise_sd = 0.06;
  EXPECT_NEAR(TrackedLevel(estimate, later), std::sqrt((0.05 * 0.05 + 0.06 * 0.06) / 2), 0.0006);
}

TEST(Misfits, AreFoundAmongCountsThatVaryWidely) {
  const auto plant = [](uint64_t seed) {
    Mixture truth = PlantMixture({.shape = {4, 4},
                                  .components = 1,
                                  .rank = {1},
                                  .seed = seed,
                                  .family = Family::kNegativeBinomial,
                                  .dispersion = 6})
                        .value();
    truth.components[0].intercept = 4;
    return truth;
  };
  const Mixture truth = plant(0);
  const BlindModel blind = BlindModel::Of(truth, DrawSamples(truth, 0, 2000, 1).samples).value();
  EXPECT_THAT(FindMisfits(truth, blind, DrawSamples(truth, 0, 2000, 2).samples).value(),
              testing::IsEmpty());
  EXPECT_THAT(FindMisfits(truth, blind, DrawSamples(plant(1), 0, 500, 2).samples).value(),
              ElementsAre(SampleRange{0, 500}));
}

TEST(Misfits, AreNotFoundWhereTheFamilyFitsAllSamplesBadly) {
  std::mt19937_64 random(0);
  std::normal_distribution<double> normal;
  std::vector<double> designs;
  std::vector<double> counts;
  for (int i = 0; i < 5000; ++i) {
    designs.push_back(normal(random));
    counts.push_back(std::round(std::exp(5 + 0.3 * designs.back() + normal(random))));
  }
  const Samples samples = Samples::Own({.shape = {1, 1}}, designs, counts);
  FitOptions options;
  options.components = 1;
  options.family = Family::kPoisson;
  const Mixture mixture = Fit(samples, options)->estimate.mixture;
  BlindModel blind = BlindModel::Of(mixture, samples).value();
  EXPECT_THAT(FindMisfits(mixture, blind, samples).value(), testing::IsEmpty());
  blind.allowance = 0;
  EXPECT_THAT(FindMisfits(mixture, blind, samples).value(), testing::Not(testing::IsEmpty()));
}

TEST(Refresher, TracksATableWhoseColumnsDifferInScaleAndLieFarFromZero) {
  std::mt19937_64 random(0);
  std::normal_distribution<double> normal;
  std::vector<double> designs;
  std::vector<double> responses;
  for (int i = 0; i < 6000; ++i) {
    const double shared = normal(random);
    const double a = 1e4 + shared;
    const double b = 1e-3 * (shared + 0.3 * normal(random));
    designs.insert(designs.end(), {a, b});
    responses.push_back((i % 2 == 0 ? 2 * a + 1e3 * b : 3e4 - a) + 0.05 * normal(random));
  }
  FitOptions options;
  options.components = 2;
  ExpectNearAColdFit(Samples::Own({.shape = {2, 1}}, designs, responses), 100, options);
}

}  // namespace
}  // namespace mixsense
