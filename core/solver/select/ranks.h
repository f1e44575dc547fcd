// Whether a part's rank should change. Both tests compare a singular value with the largest that
// noise alone would give, about sqrt(n1) + sqrt(n2) standard errors.
#ifndef CORE_SOLVER_SELECT_RANKS_H_
#define CORE_SOLVER_SELECT_RANKS_H_

#include <vector>

#include "core/solver/candidate.h"

namespace mixsense {

// By how much each of the part's singular values lies below that of a plain least-squares fit, if
// they are shrunk as is best for a matrix in white noise (Gavish and Donoho).
Vector Shrinkage(const Problem& problem, const Part& part);

// The rank that is left without the trailing singular values that do not stand out; at least 1.
int SupportedRank(const Problem& problem, const Part& part);

// The strongest direction of `gradient` outside the part's row and column spaces.
struct MissingDirection {
  Svd direction;  // Of rank 1; its value estimates the singular value that the part lacks.
  bool stands_out = false;
};
// `noise` is the variance of one entry of the gradient. The part must not have full rank.
MissingDirection FindMissingDirection(const Problem& problem, const Part& part,
                                      const Matrix& gradient, double noise);

// The same for designs u v', from the part's weighted residuals.
MissingDirection FindMissingDirection(const Problem& problem, const Part& part,
                                      const Vector& scores);

// The largest singular value that the sum of scores_i u_i v_i' has by chance, which is measured
// with random signs: a few heavy samples, or rows, put it well above that of white noise.
double LargestByChance(const Problem& problem, const Vector& scores);

// Adds the direction to the part's spaces, with a singular value of 0.
void RaiseRank(const Svd& direction, Part& part);

// Gives the parts these ranks, one for all or one for each, the highest to the part of the highest.
void ImposeRanks(const Problem& problem, std::vector<int> ranks, Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_RANKS_H_
