#include "core/solver/em/extrapolation.h"

#include <algorithm>
#include <cmath>

#include "core/algebra/cholesky.h"

namespace mixsense {
namespace {

constexpr Eigen::Index kRemembered = 6;
// A step that is a smaller share of the last needs no help.
constexpr double kSlowShare = 0.15;
// In steps. The steps tell only of their own surroundings.
constexpr double kLongestLeap = 100;

// A part's parameters end with its intercept, the logs of its variance and weight, its gate's
// intercept, its noise's shape and its gate.
constexpr Eigen::Index kScalars = 4;

Eigen::Index PartLength(const Problem& problem, const Part& part) {
  return problem.shape().size() + kScalars + part.spread.shape.size() +
         problem.observed().gates.cols();
}

}  // namespace

Vector ParametersOf(const Problem& problem, const std::vector<Part>& parts) {
  Matrix columns = Matrix::Zero(PartLength(problem, parts[0]), std::ssize(parts));
  for (Eigen::Index k = 0; k < columns.cols(); ++k) {
    const Part& part = parts[k];
    columns.col(k).head(problem.shape().size() + kScalars) << part.matrix.Dense().reshaped(),
        part.intercept, std::log(part.spread.variance), std::log(part.weight), part.gate_intercept;
    columns.col(k).segment(problem.shape().size() + kScalars, part.spread.shape.size()) =
        part.spread.shape;
    columns.col(k).tail(part.gate.size()) = part.gate;
  }
  return columns.reshaped();
}

void SetParameters(const Problem& problem, const Vector& parameters, Candidate& candidate) {
  const Shape shape = problem.shape();
  for (int k = 0; k < candidate.size(); ++k) {
    Part& part = candidate.parts[k];
    const auto own = parameters.segment(k * PartLength(problem, part), PartLength(problem, part));
    part.matrix = QuickSvd(own.head(shape.size()).reshaped(shape.rows, shape.cols))
                      .Truncated(part.matrix.rank());
    part.intercept = own[shape.size()];
    part.spread.variance = std::exp(own[shape.size() + 1]);
    part.weight = std::exp(own[shape.size() + 2]);
    part.gate_intercept = own[shape.size() + 3];
    part.spread.shape = own.segment(shape.size() + kScalars, part.spread.shape.size());
    part.gate = own.tail(part.gate.size());
  }
  SetOutlierWeight(candidate.outliers.weight, candidate);
}

Vector ParameterScales(const Problem& problem, const std::vector<Part>& parts) {
  Matrix columns(PartLength(problem, parts[0]), std::ssize(parts));
  for (Eigen::Index k = 0; k < columns.cols(); ++k) {
    columns.col(k).setConstant(std::sqrt(parts[k].mass / 2));
    columns.col(k).head(problem.shape().size() + 1) *= std::sqrt(2 / parts[k].noise());
  }
  return columns.reshaped();
}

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
