#include "core/kernels/narrow.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <random>
#include <vector>

#include "core/algebra/random.h"
#include "core/kernels/kernels.h"
#include "core/kernels/targets.h"
#include "core/samples/passes.h"
#include "core/samples/quadratic_passes.h"
#include "core/samples/validation.h"

namespace mixsense {
namespace {

// Any finite values of the type A.
template <typename A>
Samples RandomNarrow(Design design, int64_t count) {
  std::mt19937 engine(count);
  std::vector<A> designs(count * design.width());
  for (A& value : designs) {
    if constexpr (std::is_integral_v<A>) {
      value = static_cast<A>(engine());
    } else {
      value.bits = static_cast<uint16_t>(engine() % 0x7C00 | (engine() & 0x8000));
    }
  }
  return Samples::Own(design, std::move(designs), std::vector<double>(count));
}

std::vector<Matrix> EveryPass(const Samples& samples) {
  const auto [rows, cols] = samples.shape();
  Random random(1);
  const FactorPair pair{random.Normal(rows, 2), random.Normal(cols, 2)};
  const Matrix weights = random.Normal(samples.count(), 1);
  std::vector<Matrix> results;
  for (const Precision precision : {Precision::kSingle, Precision::kDouble}) {
    for (const int count : {1, 3, 6}) {
      results.push_back(Measure(samples, random.Normal(rows * cols, count), precision));
      results.push_back(Combine(samples, random.Normal(samples.count(), count), precision));
    }
    results.push_back(Measure(samples, std::vector{pair}, precision));
    if (!samples.design().is_dense()) continue;
    results.push_back(FeatureGrams(samples, {}, {pair}, weights, precision)[0]);
    results.push_back(EntrySquares(samples, {}, weights));
  }
  return results;
}

TEST(NarrowDesigns, EachPassGivesTheBitsOfFloat32OnEachInstructionSet) {
  for (const int64_t target : KernelTargets()) {
    UseKernelTarget(target);
    for (const Design design : {Design{.shape = {3, 1}}, Design{.shape = {7, 19}},
                                Design{.shape = {71, 67}}, Design{DesignKind::kRankOne, {37, 5}}}) {
      for (const Samples& narrow :
           {RandomNarrow<uint8_t>(design, 45), RandomNarrow<int8_t>(design, 45),
            RandomNarrow<Float16>(design, 45)}) {
        ASSERT_TRUE(narrow.Widened().all_float32());
        EXPECT_TRUE(EveryPass(narrow) == EveryPass(narrow.Widened()))
            << target << " " << ToString(design.shape) << " " << static_cast<int>(narrow.type());
      }
    }
  }
  UseKernelTarget(KernelTargets().front());
}

TEST(NarrowDesigns, EveryHalfFloatHasEigensValue) {
  for (int bits = 0; bits < 1 << 16; ++bits) {
    const Float16 value{static_cast<uint16_t>(bits)};
    const float expected = Eigen::numext::bit_cast<Eigen::half>(value.bits);
    ASSERT_THAT(float{value}, testing::NanSensitiveFloatNear(expected, 0)) << bits;
    ASSERT_EQ(value.is_finite(), std::isfinite(expected)) << bits;
  }
}

TEST(NarrowDesigns, BlocksOfSeveralTypesShareOneThatHoldsThemAll) {
  using enum ScalarType;
  EXPECT_EQ(CommonType(kInt8, kInt8), kInt8);
  EXPECT_EQ(CommonType(kInt8, kUint8), kFloat32);
  EXPECT_EQ(CommonType(kFloat32, kFloat16), kFloat32);
  EXPECT_EQ(CommonType(kFloat16, kFloat64), kFloat64);
}

TEST(NarrowDesigns, ValidationNamesAnInfiniteHalfFloatAndRefusesNarrowEntries) {
  std::vector<Float16> designs(60);
  designs[3 * 12 + 7].bits = 0xFC00;
  EXPECT_THAT(std::string(ValidateSamples(Samples::Own({.shape = {3, 4}}, designs, {})).message()),
              testing::HasSubstr("sample 3 (counting from 0): A[1, 3] is infinite"));
  EXPECT_FALSE(ValidateSamples(RandomNarrow<uint8_t>({DesignKind::kEntry, {256, 256}}, 5)).ok());
}

}  // namespace
}  // namespace mixsense
