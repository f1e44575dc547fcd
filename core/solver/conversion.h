// Candidates in the user's coordinates, and back. The order of the components is kept.
#ifndef CORE_SOLVER_CONVERSION_H_
#define CORE_SOLVER_CONVERSION_H_

#include "core/solver/candidate.h"

namespace mixsense {

Mixture ToMixture(const Problem& problem, const Candidate& candidate);
Candidate FromMixture(const Problem& problem, const Mixture& mixture);

}  // namespace mixsense

#endif  // CORE_SOLVER_CONVERSION_H_
