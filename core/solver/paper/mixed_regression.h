// The black box of the paper's Stage 2: a solver of mixed linear regression, y = <a, beta_k>.
#ifndef CORE_SOLVER_PAPER_MIXED_REGRESSION_H_
#define CORE_SOLVER_PAPER_MIXED_REGRESSION_H_

#include <functional>
#include <optional>

#include "absl/status/statusor.h"
#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

struct MixedRegression {
  Matrix coefficients;  // d x K: beta_k in column k.
  Vector weights;       // K; they add up to about 1.
};

// Solves samples of d x 1 designs for `components` vectors, or for as many as it finds. Returns
// FailedPrecondition if the samples show no such mixture.
using MixedRegressionSolver = std::function<absl::StatusOr<MixedRegression>(
    const Samples& vectors, std::optional<int> components)>;

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_MIXED_REGRESSION_H_
