// The one loop: EM whose M-step is the plan's Gauss-Newton step on each part. It holds for any
// family and any designs, and converges quadratically without noise.
#ifndef CORE_SOLVER_EM_H_
#define CORE_SOLVER_EM_H_

#include "core/solver/candidate.h"

namespace mixsense {

// Leaves the candidate evaluated. Ranks follow the evidence unless the rules fix them. It stops
// early, not converged, if a part collapses or the work is cancelled.
void RunEm(const Problem& problem, const Rules& rules, Candidate& candidate);

// Gives the outlier class a chance, unless the rules forbid it, and evaluates the candidate.
void OpenOutlierClass(const Problem& problem, const Rules& rules, Candidate& candidate);

// Whether the rules and the samples keep an evaluated candidate's outlier class.
bool KeepsOutlierClass(const Problem& problem, const Rules& rules, const Candidate& candidate);

// EM with the outlier class, and again without it unless it is kept.
void Settle(const Problem& problem, const Rules& rules, Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_EM_H_
