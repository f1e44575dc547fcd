// The default method: search on as few samples as will do, polish on all, judge the result.
#ifndef CORE_SOLVER_AUTOMATIC_METHOD_H_
#define CORE_SOLVER_AUTOMATIC_METHOD_H_

#include "core/solver/fit.h"
#include "core/solver/outcome.h"

namespace mixsense {

// Every sample must have a positive weight. `start` may be null. After a cancellation the result
// means nothing.
FitResult FitAutomatically(const Samples& samples, const Mixture* start, const FitOptions& options,
                           const Monitor& monitor);

// The last polish, on the outcome's samples: with the ranks and the outlier class as the options
// want them, and to full precision. An outlier class that is shut stays shut.
void Finish(const FitOptions& options, Outcome& outcome);

}  // namespace mixsense

#endif  // CORE_SOLVER_AUTOMATIC_METHOD_H_
