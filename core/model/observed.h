// The held samples as a noise sees them.
#ifndef CORE_MODEL_OBSERVED_H_
#define CORE_MODEL_OBSERVED_H_

#include "core/samples/grouping.h"
#include "core/samples/samples.h"

namespace mixsense {

class Noise;

struct Observed {
  Observed() = default;
  Observed(Samples all, const Noise& noise);

  Samples samples;
  // What intercept + <A, M> aims at: the origin less the offset. A residual is the difference.
  Vector targets;
  Eigen::ArrayXXd terms;  // What the noise keeps of each sample, as a row.
  Grouping grouping;
  Matrix gates;  // A sample in a group has the group's mean.
};

Matrix GatesOf(const Samples& samples, const Grouping& grouping);

// Each held sample's weight times its count.
Vector CountedWeights(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_MODEL_OBSERVED_H_
