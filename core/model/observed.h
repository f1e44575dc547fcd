// All of the held samples but their designs, as a family sees them.
#ifndef CORE_MODEL_OBSERVED_H_
#define CORE_MODEL_OBSERVED_H_

#include "core/model/density.h"
#include "core/samples/grouping.h"
#include "core/samples/samples.h"

namespace mixsense {

// Families with a noise level see samples alike, so one Observed serves them all.
struct Observed {
  Observed() = default;
  Observed(const Samples& samples, Family family);

  // What intercept + <A, M> aims at: the origin less the offset. A residual is the difference.
  Vector targets;
  Eigen::ArrayXXd terms;  // See Density::TermsOf.
  Matrix gates;           // A sample in a group has the group's mean.
  Grouping grouping;
};

// Observed::targets and Observed::gates alone.
Vector TargetsOf(const Samples& samples, Family family);
Matrix GatesOf(const Samples& samples, const Grouping& grouping);

// Each held sample's weight times its count.
Vector CountedWeights(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_MODEL_OBSERVED_H_
