// The search on vector designs. With few unknowns the likelihood is rugged and a start is cheap, so
// it runs many, of several kinds, on all threads.
#ifndef CORE_SOLVER_SEARCH_TABLE_SEARCH_H_
#define CORE_SOLVER_SEARCH_TABLE_SEARCH_H_

#include "core/algebra/random.h"
#include "core/solver/select/contest.h"

namespace mixsense {

// Fills the contest for K = 1, 2, ... up to the given K, or until BIC has stopped falling. If the
// contest has a leader already, it begins at that K.
void SearchTables(bool thorough, Random& random, Contest& contest);

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_TABLE_SEARCH_H_
