// The step for designs u v', which forms no design, gradient or curvature.
#include <algorithm>
#include <cmath>
#include <utility>

#include "core/solver/designs/outer/normal_equations.h"
#include "core/solver/designs/outer/outer.h"

namespace mixsense {
namespace {

class Outer final : public Step {
 public:
  // With `by_lines`, each sample meets one row and one column.
  explicit Outer(bool by_lines) : by_lines_(by_lines) {}

  bool reviews_cheaply() const override { return false; }

  std::vector<Move> Propose(const Problem& problem, const Demand& demand,
                            const std::vector<int>& moving, Review review,
                            std::vector<Part>& parts) const override {
    std::vector<Move> moves;
    moves.reserve(moving.size());
    for (const int k : moving) {
      review(k, [&] { return FindMissing(problem, parts[k], demand.scores.col(k)); });
      const NormalEquations equations(problem, parts[k], demand, k, by_lines_);
      const NormalEquations::Solution solution = equations.Step(demand.scores.col(k));
      Tangent tangent(parts[k].matrix);
      Vector change = tangent.Project(solution.change, solution.intercept);
      moves.push_back({std::move(tangent), std::move(change), solution.gain, equations.pulls()});
    }
    return moves;
  }

  Vector Strengths(const Problem& problem, const Part& part) const override {
    constexpr double kMinorShare = 0.02;
    const Vector values = part.matrix.values + Shrinkage(problem, part);
    Vector strengths = values.cwiseAbs2() * part.precision();
    for (int j = 0; j < values.size(); ++j) {
      if (values[j] <= kMinorShare * values[0] && !IsSpread(part.matrix, j)) strengths[j] = 0;
    }
    return strengths;
  }

  std::vector<ErrorDraw> DrawErrors(const Problem& problem, const Demand& demand, int k,
                                    const Part& part, Vector& bias) const override {
    const NormalEquations equations(problem, part, demand, k, by_lines_);
    // Each draw is a sum over all unknowns, so one is enough where those are many.
    const int count = 1 + static_cast<int>(200 / problem.Unknowns(part.matrix.rank()));
    Random random(0);
    std::vector<ErrorDraw> draws;
    for (int draw = 0; draw < count; ++draw) {
      const NormalEquations::Solution error = equations.DrawError(random);
      draws.push_back({{error.change.left / std::sqrt(count), error.change.right},
                       error.intercept / std::sqrt(count)});
    }
    bias = (equations.pulls() + demand.penalty * part.matrix.values) / (part.mass * part.stiffness);
    return draws;
  }

 private:
  // A few rows of entries that are fitted badly make a direction too, which holds nothing else.
  bool IsSpread(const Svd& matrix, int direction) const {
    const auto is_spread = [&](const Matrix& units) {
      return units.col(direction).array().pow(4).sum() < std::max(0.15, 8.0 / units.rows());
    };
    return !by_lines_ || (is_spread(matrix.left) && is_spread(matrix.right));
  }

  Missing FindMissing(const Problem& problem, const Part& part, const Vector& scores) const {
    const LinearMap gradient = problem.CorrelateLazily(scores);
    const Svd& own = part.matrix;
    const auto times = [&](const Matrix& x) {
      return Outside(own.left, gradient.times(Outside(own.right, x)));
    };
    const auto transpose_times = [&](const Matrix& x) {
      return Outside(own.right, gradient.transpose_times(Outside(own.left, x)));
    };
    Missing missing{
        LeadingSvd({gradient.rows, gradient.cols, times, transpose_times}, 1, kLanczosSteps),
        Vector::Zero(1)};
    const double square = missing.directions.values.squaredNorm();
    missing.directions.values /= part.mass * part.information * part.stiffness;
    // Noise counts as white noise that reaches as far as it does.
    const double reach = std::pow(std::sqrt(gradient.rows) + std::sqrt(gradient.cols), 2);
    const double white = problem.ScoreVariance(scores) + 1e-300;
    if (IsSpread(missing.directions, 0) && square > reach * white) {
      missing.strengths[0] =
          square / std::max(white, std::pow(LargestByChance(problem, scores), 2) / (1.1 * reach));
    }
    return missing;
  }

  bool by_lines_;
};

}  // namespace

const Step& OuterProductStep() {
  static const auto* const kStep = new Outer(false);
  return *kStep;
}

const Step& EntryStep() {
  static const auto* const kStep = new Outer(true);
  return *kStep;
}

}  // namespace mixsense
