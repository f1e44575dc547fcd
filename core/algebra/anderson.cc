#include "core/algebra/anderson.h"

#include <algorithm>

#include "core/algebra/cholesky.h"

namespace mixsense {
namespace {

constexpr Eigen::Index kRemembered = 6;
// A step that is a smaller share of the last needs no help.
constexpr double kSlowShare = 0.15;
// In steps. The steps tell only of their own surroundings.
constexpr double kLongestLeap = 100;

}  // namespace

// If steps are linear in their start, a blend of starts has the same blend of steps. The blend
// whose step is shortest is nearest to the fixed point.
std::optional<Vector> Extrapolation::After(const Vector& start, const Vector& end,
                                           const Vector& scales) {
  const Eigen::Index count = std::min(ends_.cols(), kRemembered);
  const Vector step = end - start;
  ends_ = Beside(ends_.rightCols(count), end);
  steps_ = Beside(steps_.rightCols(count), step);
  const Vector scaled = step.cwiseProduct(scales);
  if (count == 0 || scaled.norm() < kSlowShare * steps_.col(count - 1).cwiseProduct(scales).norm())
    return std::nullopt;
  const Matrix changes = scales.asDiagonal() * (steps_.rightCols(count) - steps_.leftCols(count));
  Matrix gram = TransposeTimes(changes, changes);
  gram.diagonal() *= 1 + 1e-9;
  const std::optional<Cholesky> factor = Cholesky::Of(std::move(gram));
  if (!factor) return std::nullopt;
  const Vector leap = -Times(ends_.rightCols(count) - ends_.leftCols(count),
                             factor->Solve(TransposeTimes(changes, scaled)));
  const Vector scaled_leap = leap.cwiseProduct(scales);
  if (!(scaled.dot(scaled + scaled_leap) > 0)) return std::nullopt;
  return end + leap * std::min(1.0, kLongestLeap * scaled.norm() / scaled_leap.norm());
}

}  // namespace mixsense
