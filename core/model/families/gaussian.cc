#include <cmath>
#include <numbers>

#include "core/model/density.h"

namespace mixsense {
namespace {

class Gaussian final : public Density {
 public:
  const char* name() const override { return "gaussian"; }
  bool has_noise_level() const override { return true; }

  double LogPeak(Spread spread) const override {
    return -0.5 * std::log(2 * std::numbers::pi * spread.variance);
  }

  void Deviance(Terms, Values residuals, Spread, Results deviances) const override {
    deviances = residuals.square();
  }

  void Differentiate(Terms, Values residuals, Spread, Results slopes,
                     Results curvatures) const override {
    slopes = residuals;
    curvatures = 1;
  }

  ResponseMoments MomentsAt(double z, double, Spread spread) const override {
    return {z, spread.variance, 1};
  }

  double Draw(double z, double, Spread spread, double normal, Random&) const override {
    return z + std::sqrt(spread.variance) * normal;
  }
};

}  // namespace

const Density& GaussianDensity() {
  static const auto* const kDensity = new Gaussian;
  return *kDensity;
}

}  // namespace mixsense
