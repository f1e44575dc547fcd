// The default method for entry designs.
#ifndef CORE_SOLVER_ENTRIES_FIT_ENTRIES_H_
#define CORE_SOLVER_ENTRIES_FIT_ENTRIES_H_

#include "core/solver/fit.h"

namespace mixsense {

// Completes one matrix; sorts the lines into subspaces if the groups are whole lines; calls
// FitAutomatically for what neither can do, or if the residuals show signs of a mixture; and
// chooses by the evidence. All of them see only the rows and columns that have samples.
//
// Every sample must have a positive weight. `start` may be null, or have a smaller shape. The
// responsibilities are those of the held samples. After a cancellation the result means nothing.
FitResult FitEntries(const Samples& samples, const Mixture* start, const FitOptions& options,
                     const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_FIT_ENTRIES_H_
