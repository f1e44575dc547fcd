// What all noises share for which y is z plus noise of a level that is to be learnt.
#ifndef CORE_MODEL_NOISE_ADDITIVE_H_
#define CORE_MODEL_NOISE_ADDITIVE_H_

#include "core/model/noise/noise.h"

namespace mixsense {

const Noise& GaussianNoise();
const Noise& StudentNoise();
const Noise& FlexibleNoise();

// Tails of 2 degrees of freedom or fewer have no variance. They are given that of so many.
inline constexpr double kFewestFreedomsForVariance = 2.25;

class AdditiveNoise : public Noise {
 public:
  const Noise& start() const final { return GaussianNoise(); }
  const Noise* freer() const override { return &FlexibleNoise(); }
  std::optional<std::string> FaultOf(double, double, double) const final { return std::nullopt; }
  void Observe(Observed& observed) const final;
  Frame FrameOf(const Samples& samples, bool intercept) const final;

  Spread First(double variance) const override { return {variance}; }
  void Confine(double least_variance, Spread& spread) const override;
  Spread Widened(Spread spread, double change) const final;
  int CountUnknowns(int components) const override { return components; }
  double Occam(std::vector<Holding>& parts) const final;
  double BellVariance(const Spread& spread, double) const final { return spread.variance; }
  double LeastMass(double unknowns, double guard) const final { return unknowns + 2 + guard; }
  double Prior(double) const final { return 0; }
  double reach() const final { return HUGE_VAL; }
  bool allows_outliers() const final { return true; }

  void Export(const Spread& spread, const Frame& frame, Component& component,
              Mixture& mixture) const override;
  std::optional<Spread> Import(const Mixture& mixture, const Component& component,
                               const Frame& frame) const override;
  ResponseMoments MomentsAt(double z, double, const Spread& spread) const override {
    return {z, spread.variance, 1};
  }
};

}  // namespace mixsense

#endif  // CORE_MODEL_NOISE_ADDITIVE_H_
