// Student's t with v degrees of freedom: the density falls as (1 + r^2 / (v variance))^(-(v+1)/2).
// The shape is log v, which all components share.
#include <algorithm>
#include <numbers>

#include "core/algebra/special.h"
#include "core/model/noise/additive.h"
#include "core/model/prior.h"
#include "core/samples/team.h"

namespace mixsense {
namespace {

class Student final : public AdditiveNoise {
 public:
  Family family() const override { return Family::kStudent; }
  const char* name() const override { return "student"; }

  void LogDensities(const Run& run, const Spread& spread, Results logs) const override {
    const double v = Freedoms(spread);
    logs = 1 + run.residuals.square() / (v * spread.variance);
    TakeLogarithms(logs.data(), logs.size());
    logs = LogGamma((v + 1) / 2) - LogGamma(v / 2) -
           0.5 * std::log(v * std::numbers::pi * spread.variance) - (v + 1) / 2 * logs;
  }

  void Differentiate(const Run& run, const Spread& spread, Results slopes,
                     Results curvatures) const override {
    const double v = Freedoms(spread);
    slopes = (v + 1) * run.residuals / (v + run.residuals.square() / spread.variance);
    curvatures = (v + 1) / (v + 3);
  }

  Spread First(double variance) const override {
    return {variance, Vector::Constant(1, std::log(5))};
  }

  void Confine(double least_variance, Spread& spread) const override {
    AdditiveNoise::Confine(least_variance, spread);
    spread.shape[0] = std::clamp(spread.shape[0], 0.0, std::log(200));
  }

  void Refit(const Residuals& residuals, std::vector<Holding>& parts) const override {
    double mass = 0;
    for (int k = 0; k < std::ssize(parts); ++k) {
      Spread& spread = parts[k].spread;
      const double v = Freedoms(spread);
      const auto squares = residuals.values.col(k).array().square();
      const auto shares = residuals.responsibilities.col(k).array() * residuals.weights.array();
      spread.variance =
          Total(residuals.observed.samples,
                (shares * (v + 1) * squares / (v + squares / spread.variance)).sum()) /
          (parts[k].mass * (1 - parts[k].spent));
      Confine(std::max(residuals.least_variance, residuals.floor), spread);
      mass += parts[k].mass;
    }
    const double change = StepTowardsMaximum([&](double trial) {
      double value = 0;
      for (int k = 0; k < std::ssize(parts); ++k)
        value += WeightedLogDensity(*this, residuals, k, Moved(parts[k].spread, trial));
      return value;
    });
    for (Holding& part : parts) {
      Spread bounded = Moved(part.spread, change);
      Confine(0, bounded);
      part.spread = Moved(part.spread, bounded.shape[0] - part.spread.shape[0]);
      part.spread.occam = ShapeOccam(1, mass) / static_cast<double>(parts.size());
      Confine(std::max(residuals.least_variance, residuals.floor), part.spread);
    }
  }

  int CountUnknowns(int components) const override { return components + 1; }

  void Export(const Spread& spread, const Frame& frame, Component& component,
              Mixture& mixture) const override {
    AdditiveNoise::Export(spread, frame, component, mixture);
    mixture.degrees_of_freedom = Freedoms(spread);
  }

  std::optional<Spread> Import(const Mixture& mixture, const Component& component,
                               const Frame& frame) const override {
    std::optional<Spread> spread = AdditiveNoise::Import(mixture, component, frame);
    if (spread) spread->shape[0] = std::log(mixture.degrees_of_freedom);
    return spread;
  }

  ResponseMoments MomentsAt(double z, double, const Spread& spread) const override {
    const double v = std::max(Freedoms(spread), kFewestFreedomsForVariance);
    return {z, spread.variance * v / (v - 2), 1};
  }

  // Bailey's polar method.
  double Draw(double z, double, const Spread& spread, double, Random& random) const override {
    const double v = Freedoms(spread);
    const double radius = std::sqrt(v * (std::pow(1 - random.Uniform(), -2 / v) - 1));
    return z +
           std::sqrt(spread.variance) * radius * std::cos(2 * std::numbers::pi * random.Uniform());
  }

 private:
  static double Freedoms(const Spread& spread) { return std::exp(spread.shape[0]); }

  // With log v changed. It holds the scale times (v + 1) / v, whose best value hardly depends on v.
  static Spread Moved(Spread spread, double change) {
    const double before = Freedoms(spread);
    spread.shape[0] += change;
    spread.variance *= std::pow((1 + 1 / before) / (1 + 1 / Freedoms(spread)), 2);
    return spread;
  }
};

}  // namespace

const Noise& StudentNoise() {
  static const auto* const kNoise = new Student;
  return *kNoise;
}

}  // namespace mixsense
