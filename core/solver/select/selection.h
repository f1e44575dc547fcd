// From a finished contest to the one model that is kept.
#ifndef CORE_SOLVER_SELECT_SELECTION_H_
#define CORE_SOLVER_SELECT_SELECTION_H_

#include "core/solver/outcome.h"
#include "core/solver/select/contest.h"

namespace mixsense {

// Without a given K: the entry with the highest evidence, under its own noise or under free noise.
// With one: the entry of that size, if the samples separate so many parts.
Outcome Choose(const Contest& contest);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_SELECTION_H_
