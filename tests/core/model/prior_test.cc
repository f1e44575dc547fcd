#include "core/model/prior.h"

#include <gtest/gtest.h>

#include <cmath>

#include "core/model/gate.h"

namespace mixsense {
namespace {

// b ~ N(0, 4) is seen as 2 with the precision 50. The integral over b is N(2; 0, 4 + 1 / 50), and
// the likelihood's peak is N(0; 0, 1 / 50).
TEST(Prior, TheOccamFactorOfACoefficientIsTheGaussianIntegral) {
  EXPECT_NEAR(CoefficientOccam(1, 4, 50), -0.5 * std::log(4.02 * 50) - 0.5 * 4 / 4.02, 0.005);
}

// The integral of w^3 (1 - w)^5 is 3! 5! / 9!, and two components have a third of the odds of one.
TEST(Prior, TheOccamFactorOfWeightsIsTheBetaIntegral) {
  const double peak = std::pow(3.0 / 8, 3) * std::pow(5.0 / 8, 5);
  EXPECT_NEAR(WeightOccam(Eigen::Vector2d(3, 5)), std::log(6 * 120 / 362880.0 / 3 / peak), 1e-12);
}

TEST(Prior, ChargesANarrowComponentForItsPrecision) {
  const Eigen::Vector2d freedoms(100, 3);
  EXPECT_LT(VarianceOccam(freedoms, Eigen::Vector2d(1, 1e-8)),
            VarianceOccam(freedoms, Eigen::Vector2d(1, 1)) - 5);
}

TEST(Gate, RecoversTheSoftmaxThatGaveTheResponsibilities) {
  const Matrix gates = Vector::LinSpaced(200, -2, 2);
  Matrix shares(200, 2);
  shares.col(0) = 1 / (1 + (0.5 + 1.5 * gates.array()).exp());
  shares.col(1) = 1 - shares.col(0).array();
  Gate gate{Eigen::Vector2d(0.5, 0.5), Matrix::Zero(1, 2), Vector::Zero(2)};
  for (int step = 0; step < 10; ++step) gate = FitGate({}, gates, Vector::Ones(200), shares, gate);
  EXPECT_NEAR(gate.slopes(0, 1) - gate.slopes(0, 0), 1.5, 1e-4);
  EXPECT_NEAR(gate.intercepts[1] - gate.intercepts[0], 0.5, 1e-4);
  EXPECT_NEAR(gate.weights[0], shares.col(0).mean(), 1e-12);
}

}  // namespace
}  // namespace mixsense
