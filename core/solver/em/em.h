// The one loop: EM whose M-step is the rules' Gauss-Newton step on each part, and the noise's own
// refit. It holds for any noise and any designs, and converges quadratically without noise.
#ifndef CORE_SOLVER_EM_EM_H_
#define CORE_SOLVER_EM_EM_H_

#include "core/solver/problem/candidate.h"

namespace mixsense {

// Leaves the candidate evaluated, and notes in it what it returns. Ranks follow the evidence unless
// the rules fix them.
Stop RunEm(const Problem& problem, const Rules& rules, Candidate& candidate);

// Evaluates, and takes at most `rounds` steps on the weights and the noise, which need no pass.
void FitNoise(const Problem& problem, const Rules& rules, int rounds, Candidate& candidate);
// One such step for an evaluated candidate, which it leaves to be evaluated again. Returns the
// largest change of a log variance or a shape.
double MaximizeNoise(const Problem& problem, const Rules& rules, Candidate& candidate);

// Gives the outlier class a chance, unless the rules forbid it, and evaluates the candidate.
void OpenOutlierClass(const Problem& problem, const Rules& rules, Candidate& candidate);

// Whether the rules and the samples keep an evaluated candidate's outlier class.
bool KeepsOutlierClass(const Problem& problem, const Rules& rules, const Candidate& candidate);

// EM with the outlier class, and again without it unless it is kept.
Stop Settle(const Problem& problem, const Rules& rules, Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_EM_EM_H_
