#include "core/model/observed.h"

#include <utility>

#include "core/model/noise/noise.h"
#include "core/samples/passes.h"

namespace mixsense {

Observed::Observed(Samples all, const Noise& noise)
    : samples(std::move(all)), grouping(samples), gates(GatesOf(samples, grouping)) {
  noise.Observe(*this);
  if (samples.has(&SampleBlock::offsets)) targets -= ValuesOf(samples, &SampleBlock::offsets, 0);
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
