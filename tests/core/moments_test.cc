#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include "core/algebra/decompositions.h"
#include "core/model/matching.h"
#include "core/moments/running_moments.h"
#include "core/samples/passes.h"
#include "core/simulate/planted.h"
#include "core/solver/paper/provisional.h"

namespace mixsense {
namespace {

Samples PlantedSamples(Shape shape, int64_t count) {
  return DrawSamples(PlantMixture({.shape = shape, .noise_sd = 0.1}).value(), 0, count, 1).samples;
}

RunningMoments Anchored(const Samples& samples, int joint_rank) {
  RunningMoments moments(samples.design());
  moments.Add(samples);
  return moments.NextEpoch(samples, joint_rank).value();
}

bool Agree(const RunningMoments& a, const RunningMoments& b) {
  return a.count() == b.count() && a.first().Mean().isApprox(b.first().Mean(), 1e-11) &&
         a.projected().Second().isApprox(b.projected().Second(), 1e-11) &&
         a.projected().Third().isApprox(b.projected().Third(), 1e-11);
}

TEST(Moments, EqualThePapersFormulas) {
  const Samples samples = PlantedSamples({5, 4}, 300);
  const RunningMoments moments = Anchored(samples, 2);
  const Vector y = Responses(samples);
  const Matrix records = Measure(samples, Matrix::Identity(20, 20), Precision::kDouble).transpose();
  Matrix second = Matrix::Zero(4, 4);
  Matrix third = Matrix::Zero(4, 16);
  for (int64_t n = 0; n < 300; ++n) {
    const Vector a = Flatten(TransposeTimes(
        moments.basis().left, Times(Unflatten(records.col(n), 5, 4), moments.basis().right)));
    second += y[n] * y[n] * (TimesTranspose(a, a) - Matrix::Identity(4, 4)) / 600;
    for (int entry = 0; entry < 64; ++entry) {
      const int i = entry / 16;
      const int j = entry / 4 % 4;
      const int k = entry % 4;
      const double hermite =
          a[i] * a[j] * a[k] - a[i] * (j == k) - a[j] * (i == k) - a[k] * (i == j);
      third(i, j * 4 + k) += std::pow(y[n], 3) * hermite / 1800;
    }
  }
  EXPECT_TRUE(Flatten(moments.first().Mean()).isApprox(Times(records, y) / 300, 1e-12));
  EXPECT_TRUE(moments.projected().Second().isApprox(second, 1e-12));
  EXPECT_TRUE(moments.projected().Third().isApprox(third, 1e-12));
}

RC_GTEST_PROP(Moments, AnySplitIntoBatchesShardsAndCheckpointsGivesTheDirectSums, ()) {
  // With R = 7 the third moment is kept in a reduced basis.
  static const Samples kSamples = PlantedSamples({9, 8}, 400);
  static const RunningMoments kDirect[] = {Anchored(kSamples, 3), Anchored(kSamples, 7)};
  const RunningMoments& direct = kDirect[*rc::gen::inRange(0, 2)];
  RunningMoments running = direct.EmptyCopy();
  for (int64_t begin = 0, end = 0; begin < 400; begin = end) {
    end = *rc::gen::resize(100, rc::gen::inRange<int64_t>(begin + 1, 401));
    if (*rc::gen::arbitrary<bool>()) {
      running.Add(kSamples.Slice(begin, end));
      running = RunningMoments::Parse(running.Serialize()).value();
    } else {
      RunningMoments shard = running.EmptyCopy();
      shard.Add(kSamples.Slice(begin, end));
      RC_ASSERT(running.Merge(shard).ok());
    }
  }
  RC_ASSERT(Agree(running, direct));
}

TEST(Moments, RemovingSamplesLeavesTheSumsOfTheRest) {
  const Samples samples = PlantedSamples({9, 8}, 400);
  RunningMoments window = Anchored(samples, 3);
  RunningMoments rest = window.EmptyCopy();
  window.Remove(samples.Slice(0, 150));
  rest.Add(samples.Slice(150, 400));
  EXPECT_TRUE(Agree(window, rest));
  EXPECT_FALSE(window.Merge(Anchored(samples, 2)).ok());
}

TEST(Moments, ANewEpochIsDueWhenTheSamplesHaveDoubled) {
  const Samples samples = PlantedSamples({9, 8}, 400);
  RunningMoments moments = Anchored(samples.Slice(0, 200), 3);
  moments.Add(samples.Slice(200, 220));
  EXPECT_FALSE(moments.NeedsNewEpoch(3));
  EXPECT_TRUE(moments.NeedsNewEpoch(4));
  moments.Add(samples.Slice(220, 400));
  EXPECT_TRUE(moments.NeedsNewEpoch(3));
}

TEST(Moments, ACutCheckpointIsRefused) {
  const std::string bytes = Anchored(PlantedSamples({5, 4}, 50), 2).Serialize();
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_TRUE(absl::IsDataLoss(RunningMoments::Parse(bytes.substr(0, size)).status()));
  }
}

TEST(Moments, GiveAProvisionalEstimateNearTheTruthInAReducedBasis) {
  const Mixture truth = PlantMixture({.shape = {16, 14}, .components = 4, .seed = 5}).value();
  const RunningMoments moments = Anchored(DrawSamples(truth, 0, 100'000, 5).samples, 8);
  ASSERT_EQ(moments.projected().third_basis.cols(), 36);
  const Estimate estimate = ProvisionalEstimate(moments, {}).value();
  EXPECT_TRUE(estimate.warnings.empty());
  ASSERT_EQ(estimate.mixture.components.size(), 4);
  for (const double error : RelativeErrors(estimate.mixture, truth)) EXPECT_LT(error, 0.3);
}

Samples DrawKind(DesignKind kind, Shape shape, int64_t count) {
  const Mixture truth = PlantMixture({.shape = shape, .components = 1, .kind = kind}).value();
  return DrawSamples(truth, 0, count, 1, {kind, 4}).samples;
}

RC_GTEST_PROP(Moments, OfOtherKindsFollowAWindowThroughCheckpoints, ()) {
  const DesignKind kind = *rc::gen::element(DesignKind::kRankOne, DesignKind::kEntry);
  const Samples samples = DrawKind(kind, {7, 5}, 400);
  RunningMoments running(samples.design());
  int64_t begin = 0;
  for (int64_t end = 0; end < samples.count();) {
    const int64_t added = std::min(*rc::gen::inRange<int64_t>(1, 60), samples.count() - end);
    running.Add(samples.Slice(end, end + added));
    end += added;
    const int64_t removed = *rc::gen::inRange<int64_t>(0, std::min<int64_t>(end - begin, 50));
    running.Remove(samples.Slice(begin, begin + removed));
    begin += removed;
    if (*rc::gen::inRange(0, 9) == 0) running = RunningMoments::Parse(running.Serialize()).value();
  }
  const Samples held = samples.Slice(begin, samples.count());
  const Matrix sum = Unflatten(Combine(held, Responses(held), Precision::kDouble).col(0), 7, 5);
  RC_ASSERT(running.first().Mean().isApprox(sum / held.count(), 1e-9));
  RC_ASSERT(std::ssize(running.first().sparse_sum.Terms()) <= held.count());
  RC_ASSERT(!running.NeedsNewEpoch(2));
}

TEST(Moments, OfEntriesGiveTheLeadingSpectrumWithoutADenseSum) {
  const Samples samples = DrawKind(DesignKind::kEntry, {300, 200}, 20'000);
  FirstMoment moment(samples.design());
  moment.Add(samples);
  EXPECT_EQ(moment.sum.size(), 0);
  const SpectralEstimate found = EstimateSubspaces(moment, std::nullopt);
  const Svd exact = QuickSvd(moment.Mean());
  EXPECT_TRUE(found.spectrum.head(2).isApprox(exact.values.head(2), 1e-9));
  EXPECT_NEAR(TransposeTimes(found.subspaces.left, exact.left.leftCols(2)).squaredNorm(), 2, 1e-9);
}

}  // namespace
}  // namespace mixsense
