// From a finished contest to one model.
#ifndef CORE_SOLVER_SELECT_SELECTION_H_
#define CORE_SOLVER_SELECT_SELECTION_H_

#include "core/solver/outcome.h"
#include "core/solver/select/contest.h"

namespace mixsense {

// The leader; or, with K given, the best model of that size if the samples support it. If they do
// not, the outcome has fewer parts than were asked for.
Outcome Choose(const Contest& contest);

// The candidate's log-likelihood and BIC in the user's units and weights.
SelectionRow RowOf(const Problem& problem, const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_SELECTION_H_
