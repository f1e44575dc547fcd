// Which starts and moves to propose for matrices.
#ifndef CORE_SOLVER_DESIGNS_DENSE_MATRIX_SEARCH_H_
#define CORE_SOLVER_DESIGNS_DENSE_MATRIX_SEARCH_H_

#include "core/solver/search/search.h"

namespace mixsense {

using Split = Candidate (*)(const Problem&, const Candidate& parent, int part, Random&);

// A first start, then moves from the leader. If `thorough` and the leader is still not sharp, it
// goes on to grow K from below, with restarts.
Proposer MatrixStarts(bool thorough, Split split);

// The responses, cut at a few times their scale so that no few of them make a direction.
Vector ClippedResponses(const Problem& problem);

// Whether the leader has several parts, or all that were asked for, and knows each well. The search
// has then left the plateau where all parts are alike.
bool IsDetermined(const Board& board);

// Whether one well-determined part explains the samples, if need be with noise of another shape, so
// that no further search is called for.
bool IsOnePopulation(const Board& board);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_DENSE_MATRIX_SEARCH_H_
