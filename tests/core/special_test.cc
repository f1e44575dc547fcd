#include "core/algebra/special.h"

#include <gtest/gtest.h>

#include <cmath>
#include <numbers>

namespace mixsense {
namespace {

TEST(Special, LogGammaIsThatOfTheStandardLibrary) {
  const Array x = Array::LinSpaced(801, std::log(1e-12), std::log(1e34)).exp();
  const Array found = LogGammas(x);
  for (Eigen::Index i = 0; i < x.size(); ++i) {
    const double expected = std::lgamma(x[i]);
    EXPECT_NEAR(found[i], expected, 1e-11 * (1 + std::abs(expected))) << x[i];
    EXPECT_NEAR(LogGamma(x[i]), expected, 1e-11 * (1 + std::abs(expected))) << x[i];
  }
}

TEST(Special, DigammaHasItsKnownValues) {
  using std::numbers::egamma, std::numbers::ln2;
  const Array found = Digammas(Eigen::Array4d(0.25, 0.5, 1, 10));
  EXPECT_NEAR(found[0], -egamma - std::numbers::pi / 2 - 3 * ln2, 1e-11);
  EXPECT_NEAR(found[1], -egamma - 2 * ln2, 1e-11);
  EXPECT_NEAR(found[2], -egamma, 1e-11);
  EXPECT_NEAR(found[3], 7129.0 / 2520 - egamma, 1e-11);
}

TEST(Special, TrigammaHasItsKnownValues) {
  const double square = std::numbers::pi * std::numbers::pi;
  const Array found = Trigammas(Eigen::Array3d(0.5, 1, 3));
  EXPECT_NEAR(found[0], square / 2, 1e-11);
  EXPECT_NEAR(found[1], square / 6, 1e-11);
  EXPECT_NEAR(found[2], square / 6 - 1.25, 1e-11);
}

TEST(Special, LogarithmsAndExponentialsAreThoseOfTheStandardLibrary) {
  const Array x = Array::LinSpaced(1001, -200, 200);
  EXPECT_LT((Exponentials(x) / x.exp() - 1).abs().maxCoeff(), 1e-13);
  EXPECT_LT((Logarithms(x.exp()) - x).abs().maxCoeff(), 1e-12);
}

}  // namespace
}  // namespace mixsense
