// The end of the paper's Stage 2: from regression vectors to low-rank factors.
#ifndef CORE_SOLVER_PAPER_INITIALIZATION_H_
#define CORE_SOLVER_PAPER_INITIALIZATION_H_

#include <vector>

#include "core/model/mixture.h"
#include "core/moments/first_moment.h"
#include "core/solver/paper/mixed_regression.h"

namespace mixsense {

// Component k is the rank-r_k SVD of U mat(beta_k) V'. `ranks` has one rank for all, one for each
// in any order, or none; then each is read from the singular values of mat(beta_k). The components
// come by falling weight, with ids from 1 and weights that add up to 1.
Mixture LiftToMatrices(const MixedRegression& regression, const Subspaces& subspaces,
                       std::vector<int> ranks);

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_INITIALIZATION_H_
