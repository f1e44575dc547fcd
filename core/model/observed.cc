#include "core/model/observed.h"

#include "core/samples/passes.h"

namespace mixsense {

Observed::Observed(const Samples& samples, Family family)
    : targets(TargetsOf(samples, family)), terms(targets.size(), 0), grouping(samples) {
  if (!HasNoiseLevel(family)) {
    terms =
        DensityOf(family).TermsOf(Responses(samples), ValuesOf(samples, &SampleBlock::trials, 1));
  }
  gates = GatesOf(samples, grouping);
}

Vector TargetsOf(const Samples& samples, Family family) {
  Vector targets = Responses(samples);
  if (const Density& density = DensityOf(family); !density.has_noise_level()) {
    const Vector trials = ValuesOf(samples, &SampleBlock::trials, 1);
    for (Eigen::Index i = 0; i < targets.size(); ++i)
      targets[i] = density.Origin(targets[i], trials[i]);
  }
  if (samples.has(&SampleBlock::offsets)) targets -= ValuesOf(samples, &SampleBlock::offsets, 0);
  return targets;
}

Matrix GatesOf(const Samples& samples, const Grouping& grouping) {
  Matrix gates = Gates(samples);
  if (gates.cols() == 0 || grouping.empty()) return gates;
  return grouping.ToMembers(
      grouping.SumByGroup(grouping.shares().cwiseProduct(grouping.members()).asDiagonal() * gates));
}

Vector CountedWeights(const Samples& samples) {
  if (!samples.has(&SampleBlock::counts)) return Weights(samples);
  return Weights(samples).cwiseProduct(ValuesOf(samples, &SampleBlock::counts, 1));
}

}  // namespace mixsense
