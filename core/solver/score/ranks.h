// Ranks by the evidence. A direction of strength s, its squared singular value in units of the
// noise, adds s / 2 to the log-likelihood, and must earn its Occam factor with that.
#ifndef CORE_SOLVER_SCORE_RANKS_H_
#define CORE_SOLVER_SCORE_RANKS_H_

#include <vector>

#include "core/solver/problem/candidate.h"

namespace mixsense {

// The rank that is left without the trailing directions that lower the evidence; at least 1.
int SupportedRank(const Problem& problem, const Part& part, Vector strengths);

// How many of these further directions would raise the evidence clearly.
int CountWorthAdding(const Problem& problem, const Part& part, const Vector& strengths);

// Adds the directions to the part's spaces, with singular values of 0.
void RaiseRank(const Svd& directions, Part& part);

// Gives the parts these ranks, one for all or one for each, the highest to the part of the highest.
void ImposeRanks(const Problem& problem, std::vector<int> ranks, Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SCORE_RANKS_H_
