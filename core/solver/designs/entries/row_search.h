// The search among entries. EM on whole matrices leaves some rows in optima of their own, with a
// few entries fitted under the wrong labels. With the columns fixed, each row is a small mixed
// regression that can be started afresh by itself; and likewise each column.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_ROW_SEARCH_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_ROW_SEARCH_H_

#include "core/algebra/random.h"
#include "core/solver/problem/candidate.h"

namespace mixsense {

// Moves the candidate to where EM can take over. Its ranks stay as they are.
void AlternateRows(const Problem& problem, const Rules& rules, Random& random,
                   Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_ROW_SEARCH_H_
