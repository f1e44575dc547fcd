// Which starts and moves to try on matrix designs, and when to stop.
#ifndef CORE_SOLVER_SEARCH_MATRIX_SEARCH_H_
#define CORE_SOLVER_SEARCH_MATRIX_SEARCH_H_

#include "core/algebra/random.h"
#include "core/solver/select/contest.h"

namespace mixsense {

// Tries a start if the contest has none, then moves from the leader while they help. If `thorough`
// and the leader is still not sharp, it goes on to grow K from below, with restarts.
void SearchMatrices(bool thorough, Random& random, Contest& contest);

// The responses, cut at a few times their scale so that no few of them make a direction.
Vector ClippedResponses(const Problem& problem);

// Whether every part's noise is so far below its signal that no better optimum is to be expected.
bool IsSharp(const Problem& problem, const Candidate& candidate);

// Whether the leader has several parts, or all that were asked for, and knows each well. The search
// has then left the plateau where all parts are alike.
bool IsDetermined(const Contest& contest);

// Whether one well-determined part explains the samples, if need be with noise of another shape, so
// that no further search is called for.
bool IsOnePopulation(Contest& contest);

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_MATRIX_SEARCH_H_
