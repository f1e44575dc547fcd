#include <gtest/gtest.h>

#include <cmath>
#include <vector>

#include "core/algebra/random.h"
#include "core/model/matching.h"
#include "core/online/forecast.h"
#include "core/online/tracker.h"
#include "core/simulate/planted.h"
#include "core/solver/fit.h"

namespace mixsense {
namespace {

void Feed(Tracker& tracker, const Samples& fresh, Estimate& estimate) {
  tracker.Absorb(fresh, ScoreForecast(estimate, fresh).value().classification,
                 estimate.samples_used + fresh.count(), estimate);
}

struct TrackedKind {
  DesignKind kind;
  Shape shape;
  int components;
  int64_t samples;
};

TEST(Tracker, GetsNearlyAsCloseToTheTruthAsAFitOfAllEntriesOrRankOneSamples) {
  using enum DesignKind;
  for (const auto [kind, shape, components, count] :
       {TrackedKind{kEntry, {150, 100}, 1, 6000}, TrackedKind{kEntry, {120, 100}, 2, 12000},
        TrackedKind{kRankOne, {16, 12}, 2, 6000}}) {
    const Mixture truth =
        PlantMixture({.shape = shape, .components = components, .noise_sd = 0.05, .kind = kind})
            .value();
    const Samples samples = DrawSamples(truth, 0, count, 1, {.kind = kind}).samples;
    const Samples first = samples.Slice(0, count / 2);
    Estimate estimate = Fit(first, {}).value().estimate;
    ASSERT_TRUE(Tracker::Suits(samples.design(), estimate.mixture));
    Tracker tracker = Tracker::Start(estimate, first, true).value();
    for (int64_t begin = first.count(); begin < count; begin += 100)
      Feed(tracker, samples.Slice(begin, begin + 100), estimate);

    // Without the updates, the error would be 1.5 times a fit's.
    const std::vector<double> tracked = RelativeErrors(estimate.mixture, truth);
    const std::vector<double> cold = RelativeErrors(Fit(samples, {})->estimate.mixture, truth);
    for (int k = 0; k < components; ++k) {
      EXPECT_LT(tracked[k], 1.2 * cold[k]) << ToString(kind) << " " << components;
      EXPECT_NEAR(tracked[k] / *estimate.mixture.components[k].relative_error, 1, 0.4);
    }
  }
}

// The entries of `matrix` in these rows and columns.
Samples BlockOf(const Matrix& matrix, Shape shape, SampleRange rows, SampleRange cols) {
  std::vector<double> index;
  std::vector<double> values;
  for (int64_t row = rows.begin; row < rows.end; ++row) {
    for (int64_t col = cols.begin; col < cols.end; ++col) {
      index.insert(index.end(), {static_cast<double>(row), static_cast<double>(col)});
      values.push_back(matrix(row, col));
    }
  }
  return Samples::Own({DesignKind::kEntry, shape}, index, values);
}

TEST(Tracker, PlacesANewRowFromItsFirstEntriesWhetherTheyComeTogetherOrSingly) {
  for (const double noise : {0.0, 0.3}) {
    for (const int64_t batch : {20, 1}) {
      Random random(1);
      const Matrix truth = TimesTranspose(random.Normal(82, 3), random.Normal(60, 3)).array() + 3;
      const Matrix seen = truth + noise * random.Normal(82, 60);
      const Samples known = BlockOf(seen, {80, 60}, {0, 80}, {0, 60});
      Estimate estimate = Fit(known, {}).value().estimate;
      Tracker tracker = Tracker::Start(estimate, known, true).value();
      for (int64_t col = 0; col < 20; col += batch)
        Feed(tracker, BlockOf(seen, {82, 60}, {81, 82}, {col, col + batch}), estimate);

      const Samples rest = BlockOf(truth, {82, 60}, {81, 82}, {20, 60});
      const Prediction found = Predict(estimate.mixture, rest).value();
      const double error = (found.mean - truth.row(81).tail(40).transpose()).norm() / std::sqrt(40);
      EXPECT_LT(error, 0.7 * noise + 1e-5) << batch;
      EXPECT_NEAR(found.sd.mean(), 1.1 * noise, 0.15 * noise + 1e-5);
      EXPECT_TRUE(found.unseen.empty());
      EXPECT_TRUE(estimate.Has("empty_lines")) << "row 80 has no entry";
    }
  }
}

TEST(Tracker, LeavesANewRowOfSeveralMatricesToAFullPassWhichTakesTheLargerShape) {
  const Mixture truth =
      PlantMixture({.shape = {61, 60}, .components = 2, .rank = {1}, .kind = DesignKind::kEntry})
          .value();
  Random random(2);
  const Matrix seen = (random.Normal(61, 60).array() > 0)
                          .select(truth.components[0].Dense(), truth.components[1].Dense());
  const Samples known = BlockOf(seen, {60, 60}, {0, 60}, {0, 60});
  Estimate estimate = Fit(known, {}).value().estimate;
  Tracker tracker = Tracker::Start(estimate, known, true).value();
  Feed(tracker, BlockOf(seen, {61, 60}, {60, 61}, {0, 60}), estimate);
  EXPECT_TRUE(tracker.has_skipped());
  EXPECT_EQ(estimate.mixture.row_counts[60], 0);
  const Estimate refitted =
      Refit(BlockOf(seen, {61, 60}, {0, 61}, {0, 60}), Fit(known, {})->estimate.mixture, {})
          ->estimate;
  for (const double error : RelativeErrors(refitted.mixture, truth)) EXPECT_LT(error, 1e-5);
}

}  // namespace
}  // namespace mixsense
