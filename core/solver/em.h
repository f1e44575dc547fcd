// Local convergence: EM whose M-step is a Gauss-Newton step on each part's tangent space. It holds
// for any designs, and converges quadratically without noise.
#ifndef CORE_SOLVER_EM_H_
#define CORE_SOLVER_EM_H_

#include <vector>

#include "core/solver/candidate.h"

namespace mixsense {

// Leaves the candidate evaluated. Ranks follow the evidence unless the rules fix them. It stops
// early, not converged, if a part collapses or the work is cancelled.
void Polish(const Problem& problem, const Rules& rules, Candidate& candidate);

// Gives the outlier class a chance, unless the rules forbid it, and evaluates the candidate.
void OpenOutlierClass(const Problem& problem, const Rules& rules, Candidate& candidate);

// Polishes with the outlier class, and again without it unless the rules and the samples keep it.
void Settle(const Problem& problem, const Rules& rules, Candidate& candidate);

// Gives each of the `chosen` parts the curvature of its column of `weights`, in one pass.
void MeasureCurvatures(const Problem& problem, const Matrix& weights,
                       const std::vector<int>& chosen, double ridge, std::vector<Part>& parts);

// N x K: each sample's weight times its responsibilities.
Matrix WeightedResponsibilities(const Problem& problem, const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_EM_H_
