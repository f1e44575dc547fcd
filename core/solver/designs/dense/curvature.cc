#include "core/solver/designs/dense/curvature.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "core/algebra/conjugate_gradients.h"
#include "core/samples/threads.h"

namespace mixsense {
namespace {

// H takes size^2 operations for each sample, and conjugate gradients some hundred times the
// design's entries. So H pays at a low rank, until it is too large to hold and factor.
bool IsWorthForming(const Tangent& tangent, int rank) {
  constexpr int kLowRank = 8;
  return tangent.size() <= (rank <= kLowRank ? 4200 : 800);
}

std::optional<Cholesky> Factorize(const Problem& problem, Matrix gram, double mass,
                                  double penalty) {
  const Eigen::Index last = gram.rows() - 1;
  gram.diagonal().head(last).array() += penalty;
  if (!problem.coordinates().intercept) {
    gram.row(last).setZero();
    gram.col(last).setZero();
    gram(last, last) = mass;
  }
  // Damping changes the step but not the optimum, and gets past a singular system.
  std::optional<Cholesky> factor;
  for (int power = -13; power < 0 && !factor; power += 3) {
    gram.diagonal().array() += std::pow(10.0, power) * mass;
    factor = Cholesky::Of(gram);
  }
  return factor;
}

bool IsWhite(const Matrix& gram, double mass, double squared_weights) {
  const auto size = static_cast<double>(gram.rows());
  const double distance = gram.squaredNorm() - 2 * mass * gram.trace() + size * mass * mass;
  return distance < 1.2 * size * size * squared_weights;
}

}  // namespace

Vector SomeWeights(const Problem& problem, const Eigen::Ref<const Vector>& weights) {
  constexpr int64_t kEnough = 20'000;
  const int64_t stride = (problem.count() / kEnough) | 1;
  // The same samples, however a team shares them.
  const int64_t first = (stride - problem.samples().held().begin % stride) % stride;
  return weights(Eigen::seqN(first, (weights.size() - first + stride - 1) / stride, stride));
}

void MeasureCurvatures(const Problem& problem, const Matrix& weights,
                       const std::vector<int>& chosen, double penalty, double least_share,
                       std::vector<Part>& parts) {
  if (chosen.empty()) return;
  std::vector<FactorPair> pairs;
  std::vector<int> slots;  // Each chosen part's place in `pairs`, or -1.
  std::vector<int> formed;
  Vector least(chosen.size());
  const Vector masses =
      Total(problem.samples(), weights.colwise().sum().transpose()).cwiseMax(1e-9);
  Vector squares(chosen.size());
  for (const int k : chosen) {
    const Tangent tangent(parts[k].matrix);
    slots.push_back(IsWorthForming(tangent, parts[k].matrix.rank()) ? static_cast<int>(pairs.size())
                                                                    : -1);
    if (slots.back() < 0) continue;
    pairs.push_back(tangent.pair());
    formed.push_back(k);
    squares[slots.back()] = problem.Sum(weights.col(k).cwiseAbs2());
    least[slots.back()] = least_share * squares[slots.back()] / masses[k];
  }
  std::vector<Matrix> grams;
  if (std::ssize(formed) == weights.cols()) {
    grams = problem.Grams(pairs, weights, least);
  } else if (!formed.empty()) {
    grams = problem.Grams(pairs, weights(Eigen::all, formed), least);
  }
  const auto factorize = [&](int64_t j) {
    const int k = chosen[j];
    const Tangent tangent(parts[k].matrix);
    Curvature curvature{tangent,         std::nullopt, SomeWeights(problem, weights.col(k)),
                        problem.count(), masses[k],    penalty};
    if (slots[j] >= 0) {
      Matrix& gram = grams[slots[j]];
      tangent.FixGauge(gram, masses[k]);
      curvature.white = IsWhite(gram, masses[k], squares[slots[j]]);
      curvature.factor = Factorize(problem, std::move(gram), masses[k], penalty);
    }
    parts[k].curvature = std::make_shared<const Curvature>(std::move(curvature));
  };
  if (problem.Unknowns(1) > 50) {
    ParallelFor(static_cast<int64_t>(chosen.size()), factorize);
  } else {
    for (int64_t j = 0; j < static_cast<int64_t>(chosen.size()); ++j) factorize(j);
  }
}

bool AssumeWhiteCurvature(const Problem& problem, const Eigen::Ref<const Vector>& weights,
                          double penalty, Part& part) {
  // Each step then leaves the root of the inverse of this of the error.
  constexpr double kSamplesPerUnknown = 25;
  const Tangent tangent(part.matrix);
  const auto size = static_cast<double>(tangent.size());
  if (!IsCostly(problem.samples()) || part.curvature == nullptr || !part.curvature->white ||
      part.curvature->samples >= problem.count() || part.mass < kSamplesPerUnknown * size ||
      part.spread.variance < kNoiselessVariance)
    return false;
  const double mass = problem.Sum(weights);
  part.curvature = std::make_shared<const Curvature>(Curvature{
      tangent,
      Factorize(problem, mass * Matrix::Identity(tangent.size(), tangent.size()), mass, penalty),
      SomeWeights(problem, weights), problem.count(), mass, penalty});
  return true;
}

Vector SolveCurvature(const Problem& problem, const Curvature& curvature, const Tangent& tangent,
                      const Eigen::Ref<const Vector>& weights, const Vector& gradient,
                      double tolerance) {
  if (curvature.factor) return curvature.factor->Solve(gradient);
  const Eigen::Index last = gradient.size() - 1;
  const auto times = [&](const Vector& change) {
    const FactorPair factors = tangent.Expand(change);
    const std::vector<Matrix> formed = {TimesTranspose(factors.left, factors.right)};
    const Vector values =
        weights.array() *
        (problem.Predict(formed, problem.coordinates().precision).array() + change[last]);
    return tangent.Project(problem.Correlate(values)[0] + curvature.penalty * formed[0],
                           problem.coordinates().intercept ? problem.Sum(values) : 0);
  };
  // The designs are white, so H is about the sum of the weights.
  const auto precondition = [&](const Vector& residual) {
    Vector scaled = residual / (curvature.mass + curvature.penalty);
    scaled[last] = residual[last] / curvature.mass;
    return scaled;
  };
  return SolveByConjugateGradients(times, precondition, gradient, tolerance);
}

}  // namespace mixsense
