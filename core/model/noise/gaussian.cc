#include <algorithm>
#include <numbers>

#include "core/model/noise/additive.h"

namespace mixsense {
namespace {

class Gaussian final : public AdditiveNoise {
 public:
  Family family() const override { return Family::kGaussian; }
  const char* name() const override { return "gaussian"; }

  void LogDensities(const Run& run, const Spread& spread, Results logs) const override {
    logs = -0.5 * std::log(2 * std::numbers::pi * spread.variance) -
           run.residuals.square() * (0.5 / spread.variance);
  }

  void Differentiate(const Run& run, const Spread&, Results slopes,
                     Results curvatures) const override {
    slopes = run.residuals;
    curvatures = 1;
  }

  void Refit(const Residuals& residuals, std::vector<Holding>& parts) const override {
    double broadest = 0;
    for (Holding& part : parts) {
      part.spread.variance = part.mean_square / (1 - part.spent);
      broadest = std::max(broadest, part.spread.variance);
    }
    const double floor = std::min(residuals.floor, residuals.floor_yields ? broadest : HUGE_VAL);
    for (Holding& part : parts) Confine(std::max(floor, residuals.least_variance), part.spread);
  }

  double Draw(double z, double, const Spread& spread, double normal, Random&) const override {
    return z + std::sqrt(spread.variance) * normal;
  }
};

}  // namespace

const Noise& GaussianNoise() {
  static const auto* const kNoise = new Gaussian;
  return *kNoise;
}

}  // namespace mixsense
