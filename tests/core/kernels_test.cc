#include "core/kernels/kernels.h"

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <cmath>
#include <limits>
#include <random>
#include <vector>

#include "core/kernels/targets.h"

namespace mixsense {
namespace {

// Runs each test on one instruction set; the portable one is always among them.
class Kernels : public testing::TestWithParam<int64_t> {
 protected:
  void SetUp() override { UseKernelTarget(GetParam()); }
  void TearDown() override { UseKernelTarget(KernelTargets().front()); }

  // Rows with gaps between them, in an array that ends with the last, for the sanitizer to guard.
  template <typename T>
  Rows<T> RandomRows(int64_t count, int64_t length, std::vector<T>& storage) {
    storage = std::vector<T>(count * (length + 3) - 3);
    for (T& value : storage) value = std::uniform_real_distribution<T>(-1, 1)(engine_);
    return {storage.data(), count, length, length + 3};
  }

  template <typename A, typename T>
  void CheckProducts(int64_t count, int64_t others, int64_t length) {
    SCOPED_TRACE(testing::Message() << count << " x " << others << " x " << length);
    const double tolerance = 4.0 * std::numeric_limits<T>::epsilon() * (length + count);
    std::vector<A> a_storage;
    std::vector<T> storage[3];
    const Rows<A> a = RandomRows(count, length, a_storage);
    const Rows<T> b = RandomRows(others, length, storage[0]);
    const Rows<T> dots = RandomRows(others, count, storage[1]);
    DotRows(a, b, dots);
    for (int64_t i = 0; i < count; ++i) {
      for (int64_t k = 0; k < others; ++k) {
        double sum = 0;
        for (int64_t j = 0; j < length; ++j) sum += double{a.row(i)[j]} * b.row(k)[j];
        ASSERT_NEAR(dots.row(k)[i], sum, tolerance);
      }
    }

    const Rows<T> weights = RandomRows(count, others, storage[2]);
    std::vector<double> expected(storage[0].begin(), storage[0].end());
    for (int64_t i = 0; i < count; ++i) {
      for (int64_t k = 0; k < others; ++k) {
        for (int64_t j = 0; j < length; ++j) {
          expected[k * b.stride + j] += double{a.row(i)[j]} * weights.row(i)[k];
        }
      }
    }
    AddWeightedRows(a, weights, b);
    for (size_t j = 0; j < expected.size(); ++j) ASSERT_NEAR(storage[0][j], expected[j], tolerance);
  }

  template <typename T>
  void CheckTriangle(int64_t size) {
    std::vector<T> storage[3];
    const Rows<T> a = RandomRows(5, size, storage[0]);
    const Rows<T> weights = RandomRows(5, size, storage[1]);
    const Rows<T> out = RandomRows(size, size, storage[2]);
    const std::vector<T> before = storage[2];
    AddLowerTriangle(a, weights, out);
    for (int64_t k = 0; k < size; ++k) {
      for (int64_t j = 0; j <= k; ++j) {
        double sum = before[k * out.stride + j];
        for (int64_t i = 0; i < 5; ++i) sum += double{a.row(i)[j]} * weights.row(i)[k];
        ASSERT_NEAR(out.row(k)[j], sum, 20 * std::numeric_limits<T>::epsilon()) << size;
      }
    }
  }

  template <typename T>
  void CheckMagnitudes(int64_t count) {
    std::vector<T> values;
    RandomRows(1, count, values);
    double sum = 0;
    for (const T value : values) sum += std::abs(value);
    EXPECT_NEAR(SumOfMagnitudes(values.data(), count), sum, 1e-5 * sum);
    for (T& value : values) {
      value = std::numeric_limits<T>::quiet_NaN();
      ASSERT_TRUE(std::isnan(SumOfMagnitudes(values.data(), count)));
      value = 0;
    }
  }

  static constexpr int64_t kLengths[] = {1, 3, 7, 8, 15, 17, 33, 47, 64, 101, 131, 613};
  std::mt19937 engine_{7};
};

TEST_P(Kernels, ProductsMatchPlainLoopsOnOddSizes) {
  for (const int64_t length : kLengths) {
    for (const int64_t count : {1, 3, 4, 9, 13}) {
      for (const int64_t others : {1, 2, 3, 4, 7}) {
        CheckProducts<float, float>(count, others, length);
        CheckProducts<float, double>(count, others, length);
        CheckProducts<double, double>(count, others, length);
      }
    }
  }
}

TEST_P(Kernels, TheLowerTriangleMatchesAPlainLoop) {
  for (const int64_t size : kLengths) {
    CheckTriangle<float>(size);
    CheckTriangle<double>(size);
  }
}

TEST_P(Kernels, MagnitudesAddUpAndShowANanAnywhere) {
  for (const int64_t count : kLengths) {
    CheckMagnitudes<float>(count);
    CheckMagnitudes<double>(count);
  }
}

TEST_P(Kernels, ExponentialsAndLogarithmsMatchTheStandardLibrary) {
  const std::vector<double> exponents = {-199, -31.5, -1, -1e-9, 0, 0.3, 1, 7, 50, 333, 699};
  std::vector<double> values = exponents;
  Exponentiate(values.data(), 11);
  for (int i = 0; i < 11; ++i) EXPECT_NEAR(values[i] / std::exp(exponents[i]), 1, 1e-14);
  TakeLogarithms(values.data(), 11);
  for (int i = 0; i < 11; ++i) EXPECT_NEAR(values[i], exponents[i], 1e-12);
  double tiny = -1e30;
  Exponentiate(&tiny, 1);
  EXPECT_EQ(tiny, 0);
}

INSTANTIATE_TEST_SUITE_P(EachInstructionSet, Kernels, testing::ValuesIn(KernelTargets()),
                         [](const auto& info) { return hwy::TargetName(info.param); });

}  // namespace
}  // namespace mixsense
