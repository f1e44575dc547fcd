// The search that never forms a matrix, for designs u v'. It follows the paper's first two stages:
// the leading subspaces of the sum of y_i Z_i hold all components, and within them the problem is a
// small mixed regression.
#ifndef CORE_SOLVER_SEARCH_SUBSPACE_SEARCH_H_
#define CORE_SOLVER_SEARCH_SUBSPACE_SEARCH_H_

#include "core/algebra/random.h"
#include "core/solver/select/contest.h"

namespace mixsense {

void SearchSubspaces(bool thorough, Random& random, Contest& contest);

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_SUBSPACE_SEARCH_H_
