#include "core/solver/designs/outer/normal_equations.h"

#include <cmath>
#include <utility>

#include "core/algebra/conjugate_gradients.h"

namespace mixsense {
namespace {

// Keeps the system of a row without samples solvable, as a share of the mass.
constexpr double kLeastDamping = 1e-7;

}  // namespace

// With noise of variance t in each entry, a value y is shrunk to the s with
// s^2 y^2 = (y^2 - (n1 + n2) t)^2 - 4 n1 n2 t^2. This solves that for y.
Vector Shrinkage(const Problem& problem, const Part& part) {
  const double noise = 1 / part.precision();
  const auto rows = static_cast<double>(problem.shape().rows);
  const auto cols = static_cast<double>(problem.shape().cols);
  const Array values = part.matrix.values;
  const Array middle = values.square() / 2 + (rows + cols) * noise;
  const Array plain =
      (middle + (middle.square() - std::pow((rows - cols) * noise, 2)).sqrt()).sqrt();
  return (plain - values).max(0.0);
}

double LargestByChance(const Problem& problem, const Vector& scores) {
  Random random(0);
  Vector signs(problem.count());
  for (double& sign : signs) sign = random.Below(2) == 0 ? 1 : -1;
  return LeadingSvd(problem.CorrelateLazily(scores.cwiseProduct(problem.HeldOf(signs))
                                                .cwiseQuotient(problem.counts().cwiseSqrt())),
                    1, kLanczosSteps)
      .values[0];
}

NormalEquations::NormalEquations(const Problem& problem, const Part& part, const Demand& demand,
                                 int k, bool by_lines)
    : problem_(problem),
      matrix_(part.matrix),
      weights_(demand.weights.col(k)),
      mass_(part.mass * part.stiffness),
      ridge_(demand.penalty),
      pulls_(Shrinkage(problem, part) * (mass_ * part.information)),
      on_right_(problem.Project(Side::kColumns, part.matrix.right)),
      on_left_(problem.Project(Side::kRows, part.matrix.left)) {
  if (demand.has_ridge) pulls_.setZero();
  const Array sizes = matrix_.values.cwiseMax(pulls_ / mass_).cwiseMax(1e-300);
  damping_ = pulls_.array() / sizes + ridge_ + kLeastDamping * mass_;
  if (!by_lines) return;
  rows_.emplace(problem, Side::kRows, on_right_, weights_, damping_);
  cols_.emplace(problem, Side::kColumns, on_left_, weights_, damping_);
}

Vector NormalEquations::Pack(const Matrix& x, const Matrix& y, double intercept) const {
  Vector packed(x.size() + y.size() + 1);
  packed << x.reshaped(), y.reshaped(), problem_.coordinates().intercept ? intercept : 0;
  return packed;
}

Eigen::Map<const Matrix> NormalEquations::PartOf(const Vector& packed, Side side) const {
  return {packed.data() + (side == Side::kRows ? 0 : matrix_.left.size()),
          LengthOf(side, problem_.shape()), matrix_.rank()};
}

Vector NormalEquations::Predict(const Vector& change) const {
  Vector values = RowDots(problem_.Project(Side::kRows, PartOf(change, Side::kRows)), on_right_);
  values += RowDots(problem_.Project(Side::kColumns, PartOf(change, Side::kColumns)), on_left_);
  values.array() += change[change.size() - 1];
  return values;
}

Vector NormalEquations::Correlate(const Vector& values) const {
  const Matrix x = problem_.Accumulate(Side::kRows, values.asDiagonal() * on_right_);
  const Matrix y = problem_.Accumulate(Side::kColumns, values.asDiagonal() * on_left_);
  return Pack(x, y, problem_.Sum(values));
}

Vector NormalEquations::Precondition(const Vector& gradient) const {
  const auto solve = [&](const std::optional<RowSystems>& systems, Side side) -> Matrix {
    if (systems) return systems->Solve(PartOf(gradient, side));
    return PartOf(gradient, side) * (damping_.array() + mass_).inverse().matrix().asDiagonal();
  };
  return Pack(solve(rows_, Side::kRows), solve(cols_, Side::kColumns),
              gradient[gradient.size() - 1] / mass_);
}

NormalEquations::Solution NormalEquations::Solve(const Vector& gradient, double tolerance) const {
  const auto times = [&](const Vector& change) -> Vector {
    return Correlate(weights_.cwiseProduct(Predict(change))) +
           Pack(PartOf(change, Side::kRows) * damping_.asDiagonal(),
                PartOf(change, Side::kColumns) * damping_.asDiagonal(), 0);
  };
  const Vector solution = SolveByConjugateGradients(
      times, [&](const Vector& residual) { return Precondition(residual); }, gradient, tolerance);
  return {{Beside(PartOf(solution, Side::kRows), matrix_.left),
           Beside(matrix_.right, PartOf(solution, Side::kColumns))},
          solution[solution.size() - 1],
          solution.dot(gradient)};
}

NormalEquations::Solution NormalEquations::Step(const Vector& scores) const {
  const Vector pulls = pulls_ + ridge_ * matrix_.values;
  return Solve(Correlate(scores) -
                   Pack(matrix_.left * pulls.asDiagonal(), matrix_.right * pulls.asDiagonal(), 0),
               kStepTolerance);
}

NormalEquations::Solution NormalEquations::DrawError(Random& random) const {
  return Solve(Correlate(weights_.cwiseSqrt().cwiseProduct(
                   problem_.HeldOf(random.Normal(problem_.count(), 1)))),
               kErrorTolerance);
}

}  // namespace mixsense
