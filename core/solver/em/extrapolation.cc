#include "core/solver/em/extrapolation.h"

#include <cmath>

namespace mixsense {
namespace {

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

}  // namespace mixsense
