// Designs that each pick one entry of the matrix.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_ENTRIES_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_ENTRIES_H_

#include "core/solver/method/kind.h"

namespace mixsense {

// Its fit sorts the lines into subspaces if the groups are whole lines. Otherwise it completes one
// matrix, and runs the general search for what a completion cannot do, or if the residuals show
// signs of a mixture; the evidence chooses. All of them see the same samples: those that are not
// copies, in the rows and columns that have any.
const Kind& EntryDesigns();

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_ENTRIES_H_
