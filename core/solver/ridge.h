// The shrunken fit, for when samples are scarce.
#ifndef CORE_SOLVER_RIDGE_H_
#define CORE_SOLVER_RIDGE_H_

#include "core/solver/outcome.h"

namespace mixsense {

// One component, with the ridge and, unless it is given, the rank that predict best in five-fold
// cross-validation. Its noise level is the cross-validated one.
Outcome FitShrunken(const Samples& samples, const FitOptions& options, const Monitor& monitor);

// A ridge of 1 in a problem's round coordinates is this much in the user's units.
double RidgeUnit(const Problem& problem);

}  // namespace mixsense

#endif  // CORE_SOLVER_RIDGE_H_
