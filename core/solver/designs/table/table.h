// Designs that are vectors: the rows of a table.
#ifndef CORE_SOLVER_DESIGNS_TABLE_TABLE_H_
#define CORE_SOLVER_DESIGNS_TABLE_TABLE_H_

#include "core/solver/designs/dense/dense.h"

namespace mixsense {

const Kind& TableDesigns();

// Waves of starts for K = 1, 2, ... up to the given K, or until the evidence has stopped rising. If
// the board has a leader already, they begin at its K.
Proposer TableStarts(bool thorough);
// Whether more starts have ended in the entry's optimum than far from it.
bool IsConfirmed(const Board::Entry& entry);

// Many lines together look like one broad one until nearly all are there, so that adding one at a
// time does not pay. This finds them by the gaps between them, among the samples of which `part`
// has these shares. It returns a column of weights for each, or for at most `most`.
Matrix FindClearLines(const Problem& problem, const Part& part, const Vector& shares, int most,
                      int effort, Random& random);

// Sets standard errors and a covariance too. False if the unknowns are too many for that.
bool SetTableErrors(const Outcome& outcome, Mixture& mixture);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_TABLE_TABLE_H_
