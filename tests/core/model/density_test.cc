#include "core/model/density.h"

#include <gtest/gtest.h>

#include <cmath>

namespace mixsense {
namespace {

constexpr double kTrials = 7;

class EachFamily : public testing::TestWithParam<Family> {
 protected:
  const Density& density_ = DensityOf(GetParam());
  const Spread spread_ = {density_.has_noise_level() ? 0.6 : 1, 9};

  Eigen::ArrayXXd Terms(double y) const {
    return density_.TermsOf(Array::Constant(1, y), Array::Constant(1, kTrials));
  }
  Array Residual(double y, double z) const {
    return Array::Constant(1, density_.Origin(y, kTrials) - z);
  }
  double LogDensity(double y, double z) const {
    const Eigen::ArrayXXd terms = Terms(y);
    Array deviance(1);
    density_.Deviance(terms, Residual(y, z), spread_, deviance);
    return (terms.cols() > 0 ? terms(0, 0) : 0) + density_.LogPeak(spread_) -
           deviance[0] / (2 * spread_.variance);
  }
};

TEST_P(EachFamily, AddsUpToOneAndHasItsStatedMoments) {
  const double z = 0.8;
  const bool whole = !density_.has_noise_level();
  const double width = whole ? 1 : 0.01;
  const double trials = GetParam() == Family::kBinomial ? kTrials : 1;
  double total = 0;
  double mean = 0;
  for (int step = whole ? 0 : -6000; step <= (whole ? 60 : 6000); ++step) {
    const double y = step * width;
    if (density_.FaultOf(y, kTrials)) continue;
    total += std::exp(LogDensity(y, z)) * width;
    mean += std::exp(LogDensity(y, z)) * width * y / trials;
  }
  EXPECT_NEAR(total, 1, 1e-8);
  EXPECT_NEAR(mean, density_.MomentsAt(z, trials, spread_).mean, 1e-7);
}

TEST_P(EachFamily, HasTheSlopeOfFiniteDifferences) {
  for (const double y : {0.0, 2.0, kTrials}) {
    for (const double z : {-3.0, 0.1, 2.5}) {
      Array slope(1);
      Array curvature(1);
      density_.Differentiate(Terms(y), Residual(y, z), spread_, slope, curvature);
      EXPECT_NEAR(slope[0] / spread_.variance,
                  (LogDensity(y, z + 1e-5) - LogDensity(y, z - 1e-5)) / 2e-5, 1e-6);
      EXPECT_GT(curvature[0], 0);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Density, EachFamily,
                         testing::Values(Family::kGaussian, Family::kStudent, Family::kBinomial,
                                         Family::kPoisson));

}  // namespace
}  // namespace mixsense
