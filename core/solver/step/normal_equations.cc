#include "core/solver/step/normal_equations.h"

#include <utility>

#include "core/solver/select/ranks.h"

namespace mixsense {
namespace {

constexpr int kMostConjugateSteps = 40;
// Keeps the system of a row without samples solvable, as a share of the mass.
constexpr double kLeastDamping = 1e-7;

}  // namespace

NormalEquations::NormalEquations(const Problem& problem, const Part& part, Vector weights,
                                 double ridge)
    : problem_(problem),
      matrix_(part.matrix),
      weights_(std::move(weights)),
      mass_(part.mass),
      ridge_(ridge),
      pulls_(Shrinkage(problem, part) * (part.mass * part.information)),
      on_right_(problem.Project(Side::kColumns, part.matrix.right)),
      on_left_(problem.Project(Side::kRows, part.matrix.left)) {
  if (ridge > 0) pulls_.setZero();
  const Array sizes = matrix_.values.cwiseMax(pulls_ / mass_).cwiseMax(1e-300);
  damping_ = pulls_.array() / sizes + ridge + kLeastDamping * mass_;
  if (!problem.is_sparse()) return;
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

NormalEquations::Solution NormalEquations::Solve(Vector gradient, double tolerance) const {
  Vector solution = Vector::Zero(gradient.size());
  Vector direction = Precondition(gradient);
  double left = gradient.dot(direction);
  const double enough = tolerance * left;
  double gain = 0;
  for (int step = 0; step < kMostConjugateSteps && left > enough; ++step) {
    Vector image = Correlate(weights_.cwiseProduct(Predict(direction)));
    image += Pack(PartOf(direction, Side::kRows) * damping_.asDiagonal(),
                  PartOf(direction, Side::kColumns) * damping_.asDiagonal(), 0);
    const double curvature = direction.dot(image);
    if (!(curvature > 0)) break;
    solution += left / curvature * direction;
    gradient -= left / curvature * image;
    gain += left * left / curvature;
    const Vector next = Precondition(gradient);
    const double before = std::exchange(left, gradient.dot(next));
    direction = next + left / before * direction;
  }
  return {{Beside(PartOf(solution, Side::kRows), matrix_.left),
           Beside(matrix_.right, PartOf(solution, Side::kColumns))},
          solution[solution.size() - 1],
          gain};
}

NormalEquations::Solution NormalEquations::Step(const Vector& residuals) const {
  // EM changes the weights after each step, so a rough solution serves as well as an exact one.
  constexpr double kTolerance = 2e-3;
  const Vector pulls = pulls_ + ridge_ * matrix_.values;
  return Solve(Correlate(weights_.cwiseProduct(residuals)) -
                   Pack(matrix_.left * pulls.asDiagonal(), matrix_.right * pulls.asDiagonal(), 0),
               kTolerance);
}

NormalEquations::Solution NormalEquations::DrawError(Random& random) const {
  constexpr double kTolerance = 1e-3;
  return Solve(Correlate(weights_.cwiseSqrt().cwiseProduct(
                   problem_.HeldOf(random.Normal(problem_.count(), 1)))),
               kTolerance);
}

}  // namespace mixsense
