// The tensor method for mixed linear regression on standard Gaussian designs, where
//   M2 = sum of p_k beta_k beta_k',   M3 = sum of p_k beta_k (x) beta_k (x) beta_k.
// Whitening by M2 makes M3's terms orthogonal, and the power method then finds them one by one.
#ifndef CORE_SOLVER_PAPER_TENSOR_METHOD_H_
#define CORE_SOLVER_PAPER_TENSOR_METHOD_H_

#include <cstdint>
#include <optional>

#include "core/moments/projected_moments.h"
#include "core/solver/paper/mixed_regression.h"

namespace mixsense {

// On samples. With `split_samples`, M2 and M3 come from two random halves.
MixedRegressionSolver TensorMethod(uint64_t seed, bool split_samples);

// On moments that were summed before, over `count` samples; their basis must be orthonormal.
absl::StatusOr<MixedRegression> DecomposeMoments(const ProjectedMoments& moments, int64_t count,
                                                 std::optional<int> components, uint64_t seed);

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_TENSOR_METHOD_H_
