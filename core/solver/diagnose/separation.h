#ifndef CORE_SOLVER_DIAGNOSE_SEPARATION_H_
#define CORE_SOLVER_DIAGNOSE_SEPARATION_H_

#include "core/solver/candidate.h"

namespace mixsense {

// Whether some direction predicts its samples perfectly, so that the likelihood of a family of
// counts has no maximum, and only the vague prior of `rules` holds the candidate.
bool IsSeparable(const Problem& problem, const Rules& rules, Candidate candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_SEPARATION_H_
