// Student's t with v degrees of freedom: the density falls as (1 + r^2 / (v variance))^(-(v+1)/2).
#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/model/density.h"

namespace mixsense {
namespace {

class Student final : public Density {
 public:
  const char* name() const override { return "student"; }
  bool has_noise_level() const override { return true; }
  double first_degrees_of_freedom() const override { return 5; }

  double LogPeak(Spread spread) const override {
    const double v = spread.degrees_of_freedom;
    return LogGamma((v + 1) / 2) - LogGamma(v / 2) -
           0.5 * std::log(v * std::numbers::pi * spread.variance);
  }

  void Deviance(Terms, Values residuals, Spread spread, Results deviances) const override {
    const double v = spread.degrees_of_freedom;
    deviances = 1 + residuals.square() / (v * spread.variance);
    TakeLogarithms(deviances.data(), deviances.size());
    deviances *= (v + 1) * spread.variance;
  }

  void Differentiate(Terms, Values residuals, Spread spread, Results slopes,
                     Results curvatures) const override {
    const double v = spread.degrees_of_freedom;
    slopes = (v + 1) * residuals / (v + residuals.square() / spread.variance);
    curvatures = (v + 1) / (v + 3);
  }

  // Tails of 2 degrees of freedom or fewer have no variance. They get that of 2.25, 9 times the
  // squared scale.
  ResponseMoments MomentsAt(double z, double, Spread spread) const override {
    const double v = std::max(spread.degrees_of_freedom, 2.25);
    return {z, spread.variance * v / (v - 2), 1};
  }

  // Bailey's polar method.
  double Draw(double z, double, Spread spread, double, Random& random) const override {
    const double v = spread.degrees_of_freedom;
    const double radius = std::sqrt(v * (std::pow(1 - random.Uniform(), -2 / v) - 1));
    return z +
           std::sqrt(spread.variance) * radius * std::cos(2 * std::numbers::pi * random.Uniform());
  }
};

}  // namespace

const Density& StudentDensity() {
  static const auto* const kDensity = new Student;
  return *kDensity;
}

}  // namespace mixsense
