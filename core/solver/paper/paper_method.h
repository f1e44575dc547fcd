// The three stages of Chen, Ma, Poor and Chen, "Learning Mixtures of Low-Rank Models".
#ifndef CORE_SOLVER_PAPER_PAPER_METHOD_H_
#define CORE_SOLVER_PAPER_PAPER_METHOD_H_

#include "absl/status/statusor.h"
#include "core/solver/fit.h"
#include "core/solver/paper/mixed_regression.h"

namespace mixsense {

// Stages 1 and 2: subspaces from `for_subspaces`, then mixed regression within them on
// `for_regression`. FailedPrecondition if the solver finds no mixture.
absl::StatusOr<Mixture> StartByPaper(const Samples& for_subspaces, const Samples& for_regression,
                                     const FitOptions& options, const MixedRegressionSolver& solver,
                                     const Monitor& monitor = {});

// All three, with `solver` in Stage 2. Every sample must have a positive weight. After a
// cancellation the result means nothing.
FitResult FitByPaper(const Samples& samples, const FitOptions& options,
                     const MixedRegressionSolver& solver, const Monitor& monitor = {});

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_PAPER_METHOD_H_
