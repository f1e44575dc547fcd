// The default method: search on as few samples as will do, refine on all, judge the result.
#ifndef CORE_SOLVER_AUTOMATIC_METHOD_H_
#define CORE_SOLVER_AUTOMATIC_METHOD_H_

#include "core/solver/fit.h"

namespace mixsense {

// Every sample must have a positive weight. `start` may be null. After a cancellation the result
// means nothing.
FitResult FitAutomatically(const Samples& samples, const Mixture* start, const FitOptions& options,
                           const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_AUTOMATIC_METHOD_H_
