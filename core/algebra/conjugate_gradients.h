#ifndef CORE_ALGEBRA_CONJUGATE_GRADIENTS_H_
#define CORE_ALGEBRA_CONJUGATE_GRADIENTS_H_

#include "absl/functional/function_ref.h"
#include "core/algebra/matrix.h"

namespace mixsense {

// EM changes the weights after each step, so a rough solution serves as well as an exact one.
inline constexpr double kStepTolerance = 2e-3;
inline constexpr double kErrorTolerance = 1e-3;

using Operator = absl::FunctionRef<Vector(const Vector&)>;

// Solves H x = gradient, for a symmetric H >= 0 that `times` applies, until the squared residual
// has fallen to this share, or for 40 steps. `precondition` applies something like H^-1.
Vector SolveByConjugateGradients(Operator times, Operator precondition, Vector gradient,
                                 double tolerance);

}  // namespace mixsense

#endif  // CORE_ALGEBRA_CONJUGATE_GRADIENTS_H_
