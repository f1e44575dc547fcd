// From a finished contest to the one model that is kept.
#ifndef CORE_SOLVER_SELECT_SELECTION_H_
#define CORE_SOLVER_SELECT_SELECTION_H_

#include "core/solver/outcome.h"
#include "core/solver/select/contest.h"

namespace mixsense {

struct BestSize {
  int parts = 1;
  double evidence = 0;
};

// The entry with the highest evidence so far, under its own noise or under free noise.
BestSize BestUnderFreeNoise(Contest& contest);

// Without a given K: that entry. With one: the entry of that size, if the samples separate so many
// parts.
Outcome Choose(Contest& contest);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_SELECTION_H_
