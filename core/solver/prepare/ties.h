// Responses that were rounded, or that pile up on one value.
#ifndef CORE_SOLVER_PREPARE_TIES_H_
#define CORE_SOLVER_PREPARE_TIES_H_

#include "core/samples/samples.h"

namespace mixsense {

struct Ties {
  // The step to which the responses seem rounded; 0 if ties are rare. A response then stands for an
  // interval, whose chance no spike can raise. A Gaussian at least half as wide has no such spike.
  double grid = 0;
  // The commonest response, and its share of the samples; 0 if that is too small to rest on.
  double commonest = 0;
  double share = 0;
};

Ties FindTies(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_SOLVER_PREPARE_TIES_H_
