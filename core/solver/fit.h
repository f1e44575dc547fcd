// The solver's entry points.
#ifndef CORE_SOLVER_FIT_H_
#define CORE_SOLVER_FIT_H_

#include <Eigen/Core>

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/samples/monitor.h"
#include "core/samples/samples.h"
#include "core/solver/options.h"

namespace mixsense {

// Fits samples that have passed ValidateSamples. A poor fit is no error: the estimate's status and
// warnings tell of it. Errors: InvalidArgument for options that do not suit the samples,
// FailedPrecondition for no samples, Cancelled. The same input gives the same result. With samples
// that a team shares, every member calls this and gets the whole result.
absl::StatusOr<FitResult> Fit(const Samples& samples, const FitOptions& options,
                              const Monitor& monitor = {});

// Like Fit, but the default method starts from `start`, and searches only if that leaves samples
// unexplained or has a component to spare. Much cheaper than Fit when little has changed.
absl::StatusOr<FitResult> Refit(const Samples& samples, const Mixture& start,
                                const FitOptions& options, const Monitor& monitor = {});

}  // namespace mixsense

#endif  // CORE_SOLVER_FIT_H_
