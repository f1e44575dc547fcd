// What the noises of counts share.
#ifndef CORE_MODEL_NOISE_COUNTS_H_
#define CORE_MODEL_NOISE_COUNTS_H_

#include <algorithm>

#include "core/model/noise/noise.h"
#include "core/model/prior.h"

namespace mixsense {

const Noise& PoissonNoise();
const Noise& NegativeBinomialNoise();
const Noise& BinomialNoise();
const Noise& BetaBinomialNoise();

class CountNoise : public Noise {
 public:
  Frame FrameOf(const Samples& samples, bool intercept) const final {
    return {.center = intercept ? Observed(samples, *this).targets.mean() : 0};
  }
};

// The counts of `Base`, with a mean that varies from sample to sample. The shape is the log of the
// dispersion, which is higher the less that mean varies.
template <typename Base>
class Dispersed : public Base {
 public:
  const Noise* freer() const final { return nullptr; }
  Spread First(double) const final { return {1, Vector::Constant(1, std::log(10))}; }

  // At the upper end it cannot be told from Base, and its formulas still hold their digits.
  void Confine(double, Spread& spread) const final {
    spread.variance = 1;
    spread.shape[0] = std::clamp(spread.shape[0], std::log(1e-3), std::log(1e6));
  }

  Spread Widened(Spread spread, double change) const final {
    spread.shape[0] -= change;
    return spread;
  }

  void Refit(const Residuals& residuals, std::vector<Holding>& parts) const final {
    for (int k = 0; k < std::ssize(parts); ++k) {
      Spread& spread = parts[k].spread;
      spread = Widened(spread, StepTowardsMaximum([&](double change) {
                         return WeightedLogDensity(*this, residuals, k, Widened(spread, change));
                       }));
      Confine(0, spread);
    }
  }

  int CountUnknowns(int components) const final { return components; }

  double Occam(std::vector<Holding>& parts) const final {
    double occam = 0;
    for (const Holding& part : parts) occam += ShapeOccam(1, part.mass);
    return occam;
  }

  void Export(const Spread& spread, const Frame&, Component& component, Mixture&) const final {
    component.dispersion = Dispersion(spread);
  }

  std::optional<Spread> Import(const Mixture&, const Component& component,
                               const Frame&) const final {
    if (!(component.dispersion > 0)) return std::nullopt;
    return Spread{1, Vector::Constant(1, std::log(*component.dispersion))};
  }

 protected:
  static double Dispersion(const Spread& spread) { return std::exp(spread.shape[0]); }
};

}  // namespace mixsense

#endif  // CORE_MODEL_NOISE_COUNTS_H_
