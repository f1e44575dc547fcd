#include "core/solver/diagnose/uncertainty.h"

#include <algorithm>
#include <cmath>

#include "core/samples/outer_passes.h"
#include "core/solver/conversion.h"
#include "core/solver/diagnose/thin_lines.h"
#include "core/solver/step/step.h"

namespace mixsense {
namespace {

// Stands for the relative error of a zero matrix, since JSON has no infinity.
constexpr double kLargestRelativeError = 1e6;

double SquaredNormForUser(const Coordinates& coordinates, const FactorPair& change) {
  const Matrix left = coordinates.response_scale * coordinates.rows.Outward(change.left);
  const Matrix right = coordinates.cols.Outward(change.right);
  return TransposeTimes(left, left).cwiseProduct(TransposeTimes(right, right)).sum();
}

// A thin row may be wrong by its own size and by that of a usual row.
double SquaresOfThinLines(const ThinLines& thin, const Component& component) {
  if (thin.share == 0) return 0;
  const Vector sizes = component.left.colwise().norm();
  return thin.share * std::pow(component.Norm(), 2) +
         (component.left(thin.rows, Eigen::all) * sizes.asDiagonal()).squaredNorm() +
         (component.right(thin.cols, Eigen::all) * sizes.asDiagonal()).squaredNorm();
}

// A row's r unknowns rest on that row's samples alone.
void SetLineErrors(const Problem& problem, const Candidate& candidate, Mixture& mixture) {
  for (const Side side : {Side::kRows, Side::kColumns}) {
    const Samples& samples = problem.samples();
    (side == Side::kRows ? mixture.row_counts : mixture.col_counts) =
        SideSums(samples, side, ValuesOf(samples, &SampleBlock::counts, 1));
    const Matrix masses = SideSums(
        samples, side, problem.weights().asDiagonal() * candidate.posterior.responsibilities);
    for (int k = 0; k < candidate.size(); ++k) {
      const Part& part = candidate.parts[k];
      const double squared_scale = std::pow(problem.coordinates().response_scale, 2);
      const Array precisions =
          masses.col(k).array() * (part.information / part.noise() / part.matrix.rank()) +
          1 / std::max(part.matrix.values.squaredNorm(), 1e-300);
      Component& component = mixture.components[k];
      (side == Side::kRows ? component.row_variances : component.col_variances) =
          squared_scale / precisions;
    }
  }
}

}  // namespace

double Inflation(const Problem& problem, const Part& part) {
  const double unknowns = problem.Unknowns(part.matrix.rank());
  // Rounding errors do not average out as noise does.
  if (part.variance <= problem.coordinates().rounding_variance)
    return std::max(part.mass / unknowns, 1.0);
  return 1 + part.last_gain / unknowns;
}

void CoverError(double error, Component& component) {
  const double relative = error / component.Norm();
  component.relative_error =
      std::max(component.relative_error.value_or(0),
               relative < kLargestRelativeError ? relative : kLargestRelativeError);
}

void SetMatrixErrors(const Problem& problem, const Rules& rules, const Candidate& candidate,
                     Mixture& mixture) {
  const Step& step = *problem.plan().step;
  const Coordinates& coordinates = problem.coordinates();
  const Demand demand = DemandOf(problem, rules, candidate);
  std::vector<Part> parts = candidate.parts;
  step.PrepareErrors(problem, demand, parts);
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = parts[k];
    Component& component = mixture.components[k];
    Vector bias = Vector::Zero(part.matrix.rank());
    double total = 0;
    for (const ErrorDraw& draw : step.DrawErrors(problem, demand, k, part, bias))
      total += SquaredNormForUser(coordinates, draw.change);
    total *= part.variance / part.information * Inflation(problem, part);
    total +=
        SquaredNormForUser(coordinates, {part.matrix.left * bias.asDiagonal(), part.matrix.right});
    total += SquaresOfThinLines(FindThinLines(problem, candidate, k), component);
    if (part.unfitted > 0)
      total += part.unfitted / part.matrix.values.squaredNorm() * std::pow(component.Norm(), 2);
    CoverError(std::sqrt(total), component);
  }
  if (problem.plan().has_lines) SetLineErrors(problem, candidate, mixture);
}

Mixture WithUncertainty(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  Mixture mixture = ToMixture(problem, candidate);
  problem.plan().set_errors(problem, rules, candidate, mixture);
  // The noise level of a cross-validated fit holds this error already.
  for (int k = 0; k < candidate.size() && !rules.fresh_residuals; ++k) {
    mixture.components[k].prediction_error =
        problem.coordinates().response_scale *
        std::sqrt(PredictionError(problem, candidate.parts[k]));
  }
  return mixture;
}

}  // namespace mixsense
