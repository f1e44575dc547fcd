#include "core/solver/select/ranks.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/algebra/random.h"

namespace mixsense {
namespace {

// Multiples of the noise's edge. A direction needs more to join than to stay, so none flickers.
constexpr double kEdgeToJoin = 1.5;
constexpr double kEdgeToStay = 1.3;
// The same where values are shrunk, so that a weak direction does no harm.
constexpr double kShrunkEdgeToJoin = 1.15;
constexpr double kShrunkEdgeToStay = 1.03;
// Below about 1e-8 of the responses a singular value may be rounding. Correlated designs raise that
// level, by up to a hundred times.
constexpr double kMostPrecision = 1e18;
constexpr double kMostCondition = 1e4;
// Enough to find a value that stands out by that much, even in a side of a million.
constexpr int kLanczosSteps = 12;

// The square of the largest singular value of unit noise beside a matrix of this rank, with room
// for its scatter, which is what counts in a small matrix.
double NoiseEdge(const Problem& problem, int rank) {
  const Shape shape = problem.shape();
  return std::pow(std::sqrt(shape.rows - rank) + std::sqrt(shape.cols - rank), 2) +
         std::log(problem.mass());
}

Matrix Outside(const Matrix& basis, const Matrix& vectors) {
  return vectors - Times(basis, TransposeTimes(basis, vectors));
}

// A few rows of entries that are fitted badly make a direction too, which holds nothing else.
bool IsSpread(const Problem& problem, const Svd& matrix, int direction) {
  const auto is_spread = [&](const Matrix& units) {
    return units.col(direction).array().pow(4).sum() < std::max(0.15, 8.0 / units.rows());
  };
  return !problem.is_sparse() || (is_spread(matrix.left) && is_spread(matrix.right));
}

}  // namespace

// With noise of variance t in each entry, a value y is shrunk to the s with
// s^2 y^2 = (y^2 - (n1 + n2) t)^2 - 4 n1 n2 t^2. This solves that for y.
Vector Shrinkage(const Problem& problem, const Part& part) {
  const double noise = part.variance / (part.mass * part.information);
  const auto rows = static_cast<double>(problem.shape().rows);
  const auto cols = static_cast<double>(problem.shape().cols);
  const Array values = part.matrix.values;
  const Array middle = values.square() / 2 + (rows + cols) * noise;
  const Array plain =
      (middle + (middle.square() - std::pow((rows - cols) * noise, 2)).sqrt()).sqrt();
  return (plain - values).max(0.0);
}

int SupportedRank(const Problem& problem, const Part& part) {
  Vector values = part.matrix.values;
  if (!problem.is_dense()) values += Shrinkage(problem, part);
  const double margin = problem.is_dense() ? kEdgeToStay : kShrunkEdgeToStay;
  int rank = part.matrix.rank();
  // Shrunken values leave the residuals most of their freedom.
  const double spent = problem.is_dense() ? problem.Unknowns(rank) : 0;
  const double free = std::max(part.mass - spent, 0.1 * part.mass);
  // Rounding errors are not white: a direction that the designs hardly see can hold far more.
  const double condition =
      problem.coordinates().rows.condition * problem.coordinates().cols.condition;
  const double precision = std::min(free * part.information / part.variance,
                                    kMostPrecision / std::min(condition, kMostCondition));
  const auto is_supported = [&](int j) {
    constexpr double kMinorShare = 0.02;
    return values[j] * values[j] * precision >= margin * NoiseEdge(problem, j) &&
           (values[j] > kMinorShare * values[0] || IsSpread(problem, part.matrix, j));
  };
  while (rank > 1 && !is_supported(rank - 1)) --rank;
  return rank;
}

MissingDirection FindMissingDirection(const Problem& problem, const Part& part,
                                      const Matrix& gradient, double noise) {
  const Matrix transposed =
      Outside(part.matrix.right, Outside(part.matrix.left, gradient).transpose());
  const Matrix right = LeadingEigen(TimesTranspose(transposed, transposed), 1).vectors;
  const Matrix left = TransposeTimes(transposed, right);
  const double value = left.norm();
  // Repeated samples make the gradient noisier than independent ones, which its bulk shows.
  const auto entries = static_cast<double>((gradient.rows() - part.matrix.rank()) *
                                           (gradient.cols() - part.matrix.rank()));
  noise = std::clamp((transposed.squaredNorm() - value * value) / entries, noise, 8 * noise);
  return {
      .direction = {left, Vector::Constant(1, value / (part.mass * part.information)), right},
      .stands_out = value * value > kEdgeToJoin * NoiseEdge(problem, part.matrix.rank()) * noise};
}

double LargestByChance(const Problem& problem, const Vector& scores) {
  Random random(0);
  Vector signs(problem.count());
  for (double& sign : signs) sign = random.Below(2) == 0 ? 1 : -1;
  return LeadingSvd(problem.CorrelateLazily(scores.cwiseProduct(problem.HeldOf(signs))), 1,
                    kLanczosSteps)
      .values[0];
}

MissingDirection FindMissingDirection(const Problem& problem, const Part& part,
                                      const Vector& scores) {
  const LinearMap gradient = problem.CorrelateLazily(scores);
  const Svd& own = part.matrix;
  const auto times = [&](const Matrix& x) {
    return Outside(own.left, gradient.times(Outside(own.right, x)));
  };
  const auto transpose_times = [&](const Matrix& x) {
    return Outside(own.right, gradient.transpose_times(Outside(own.left, x)));
  };
  Svd direction =
      LeadingSvd({gradient.rows, gradient.cols, times, transpose_times}, 1, kLanczosSteps);
  const double square = direction.values.squaredNorm();
  direction.values /= part.mass * part.information;
  const bool spread = IsSpread(problem, direction, 0);
  return {std::move(direction),
          spread &&
              square > kShrunkEdgeToJoin * NoiseEdge(problem, own.rank()) *
                           problem.Sum(scores.cwiseAbs2()) &&
              square > kShrunkEdgeToJoin * std::pow(LargestByChance(problem, scores), 2)};
}

void RaiseRank(const Svd& direction, Part& part) {
  Svd& matrix = part.matrix;
  matrix.left = Beside(matrix.left, Outside(matrix.left, direction.left).normalized());
  matrix.right = Beside(matrix.right, Outside(matrix.right, direction.right).normalized());
  matrix.values.conservativeResizeLike(Vector::Zero(matrix.left.cols()));
}

void ImposeRanks(const Problem& problem, std::vector<int> ranks, Candidate& candidate) {
  // Parts that are fewer than the ranks take the highest.
  std::sort(ranks.rbegin(), ranks.rend());
  ranks.resize(candidate.size(), ranks[0]);
  std::vector<int> order(candidate.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
    return candidate.parts[a].matrix.rank() > candidate.parts[b].matrix.rank();
  });
  const Shape shape = problem.shape();
  Random random(0);
  for (int place = 0; place < candidate.size(); ++place) {
    Part& part = candidate.parts[order[place]];
    const int64_t rank = std::min<int64_t>({ranks[place], shape.rows, shape.cols});
    if (part.matrix.rank() > rank) candidate.residuals.resize(0, 0);
    part.matrix = part.matrix.Truncated(rank);
    while (part.matrix.rank() < rank) {
      RaiseRank({random.Normal(shape.rows, 1), {}, random.Normal(shape.cols, 1)}, part);
    }
  }
}

}  // namespace mixsense
