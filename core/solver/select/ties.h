// Tied responses give a narrow flat component an unbounded likelihood, so a score from 3 to 8 would
// come back as one component for each value. A floor under the variances takes that prize away.
#ifndef CORE_SOLVER_SELECT_TIES_H_
#define CORE_SOLVER_SELECT_TIES_H_

#include <optional>

#include "core/solver/select/contest.h"

namespace mixsense {

// The floor with which the search should be run again, if ties have drawn `chosen` below it or have
// made every candidate of the given size collapse. An exact fit needs none.
std::optional<double> FloorAgainstTies(const Contest& contest, const Candidate& chosen);

// Whether one response has enough of the weight for ties to matter.
bool HasHeavyTies(const Problem& problem);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_TIES_H_
