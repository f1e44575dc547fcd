// The one score: the log of the responses' probability under a candidate's structure, with its
// matrices, intercepts, noise levels and weights integrated out under the prior
// (core/model/prior.h). The responsibilities are held as they are, which makes it a lower bound
// where components overlap.
#ifndef CORE_SOLVER_SCORE_EVIDENCE_H_
#define CORE_SOLVER_SCORE_EVIDENCE_H_

#include "core/solver/problem/candidate.h"

namespace mixsense {

// Of an evaluated candidate, in the working units.
double LogEvidence(const Problem& problem, const Candidate& candidate);

// An evidence or a likelihood in the user's units.
double ForUser(const Problem& problem, double log_probability);

// The unknowns that a direction adds to a matrix of this rank.
double DirectionUnknowns(const Problem& problem, int rank);

double CountParameters(const Problem& problem, const Candidate& candidate);

// The candidate's scores in the user's units. BIC is only reported.
SelectionRow RowOf(const Problem& problem, const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SCORE_EVIDENCE_H_
