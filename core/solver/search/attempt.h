#ifndef CORE_SOLVER_SEARCH_ATTEMPT_H_
#define CORE_SOLVER_SEARCH_ATTEMPT_H_

#include "core/solver/select/contest.h"

namespace mixsense {

// Settles a start under `rules` and offers it; while it has a defect, the same again without the
// part at fault. Returns whether the leader improved by more than the tolerance.
bool Attempt(Candidate start, const Rules& rules, Contest& contest);

// Noise of another shape than the family's shows as parts that overlap. This merges them pair by
// pair, so that the contest has the smaller models to try freer noise on.
void MergeOverlapping(Contest& contest);

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_ATTEMPT_H_
