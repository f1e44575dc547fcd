#include "core/samples/passes.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "core/algebra/random.h"
#include "core/samples/quadratic_passes.h"
#include "core/samples/threads.h"
#include "core/samples/validation.h"

namespace mixsense {
namespace {

// Samples of 7 x 19 designs in a float32 block and a float64 block; column i is record i.
class Passes : public testing::Test {
 protected:
  static constexpr int64_t kCount = 3001;
  static constexpr Shape kShape{7, 19};

  Samples View(int64_t singles) const {
    const SampleBlock narrow{kCount, ScalarType::kFloat32, singles_.data(), responses_.data()};
    const SampleBlock wide{kCount, ScalarType::kFloat64, records_.data(), responses_.data()};
    return {Design{.shape = kShape},
            {narrow.Slice(0, singles, kShape.size()), wide.Slice(singles, kCount, kShape.size())},
            nullptr};
  }

  Random random_{1};
  Eigen::MatrixXf singles_ = random_.Normal(kShape.size(), kCount).cast<float>();
  Matrix records_ = singles_.cast<double>();
  Vector responses_ = random_.Normal(kCount, 1);
};

TEST_F(Passes, LinearPassesMatchDirectProductsInEachPrecision) {
  const Matrix models = random_.Normal(kShape.size(), 5);
  const Matrix products = records_.transpose().lazyProduct(models);
  const Matrix sums = records_.lazyProduct(products);
  for (const auto& [singles, tolerance] : {std::pair(kCount, 1e-5), std::pair(kCount / 3, 1e-13)}) {
    const Samples samples = View(singles);
    EXPECT_TRUE(Measure(samples, models, Precision::kSingle).isApprox(products, tolerance));
    EXPECT_TRUE(Measure(samples, models, Precision::kDouble).isApprox(products, 1e-13));
    EXPECT_TRUE(Combine(samples, products, Precision::kSingle).isApprox(sums, tolerance));
    const auto negate = [](int64_t, Eigen::Ref<Matrix> values) { values *= -1; };
    EXPECT_TRUE(
        MeasureAndCombine(samples, models, Precision::kSingle, negate).isApprox(-sums, tolerance));
  }
}

TEST_F(Passes, TheNumberOfThreadsChangesNoBit) {
  const Matrix coefficients = random_.Normal(kCount, 3);
  Matrix alone;
  WithThreads(1, [&] { alone = Combine(View(kCount), coefficients, Precision::kSingle); });
  EXPECT_TRUE(alone == Combine(View(kCount), coefficients, Precision::kSingle));
}

TEST_F(Passes, QuadraticPassesMatchDirectSums) {
  const Matrix center = random_.Normal(7, 19);
  const FactorPair pair{random_.Normal(7, 2), random_.Normal(19, 2)};
  Matrix gram = Matrix::Zero(53, 53);
  Matrix rows = Matrix::Zero(7, 7);
  for (int64_t i = 0; i < kCount; ++i) {
    const Matrix design = Unflatten(records_.col(i), 7, 19) - center;
    const Matrix by_right = Times(design, pair.right);
    Vector features(53);
    features << by_right.reshaped(), TransposeTimes(design, pair.left).reshaped(), 1;
    gram += responses_[i] * TimesTranspose(features, features);
    rows += responses_[i] * TimesTranspose(by_right, by_right);
  }
  EXPECT_TRUE(
      FeatureGrams(View(kCount), center, {pair}, responses_, Precision::kSingle)[0].isApprox(gram,
                                                                                             1e-4));
  EXPECT_TRUE(FeatureGrams(View(9), center, {pair}, responses_, Precision::kDouble)[0].isApprox(
      gram, 1e-12));
  EXPECT_TRUE(SideGram(View(9), center, Side::kRows, pair.right, responses_).isApprox(rows, 1e-12));
  EXPECT_TRUE(
      SideGram(View(kCount), center, Side::kRows, pair.right, responses_, Precision::kSingle)
          .isApprox(rows, 1e-4));
}

TEST_F(Passes, SelectionsCrossBlocksAndSpreadsCoverSortedSamples) {
  const Vector chosen = Responses(View(10).Select({0, 9, 10, 11, 3000}));
  EXPECT_TRUE(chosen == responses_(std::vector{0, 9, 10, 11, 3000}));
  responses_.setLinSpaced(0, 1);
  const Samples spread = View(10).Spread(300);
  EXPECT_EQ(spread.count(), 300);
  EXPECT_NEAR(Responses(spread).mean(), 0.5, 0.01);
}

TEST_F(Passes, ValidationNamesTheFirstBadEntry) {
  EXPECT_TRUE(ValidateSamples(View(2000)).ok());
  responses_[2900] = HUGE_VAL;
  EXPECT_THAT(std::string(ValidateSamples(View(2000)).message()),
              testing::HasSubstr("sample 2900 (counting from 0): y is infinite"));
  singles_(2 * 19 + 5, 1234) = NAN;
  EXPECT_THAT(std::string(ValidateSamples(View(2000)).message()),
              testing::HasSubstr("sample 1234 (counting from 0): A[2, 5] is NaN"));
}

}  // namespace
}  // namespace mixsense
