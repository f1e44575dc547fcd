#include "core/solver/score/ranks.h"

#include <algorithm>
#include <numeric>

#include "core/algebra/random.h"
#include "core/model/prior.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

// A direction must be this much stronger to join than to stay, so that none flickers.
constexpr double kJoiningMargin = 1.12;
// Below about 1e-8 of the responses a singular value may be rounding. Correlated designs raise that
// level, by up to a hundred times.
constexpr double kMostPrecision = 1e18;
constexpr double kMostCondition = 1e4;

bool RaisesEvidence(const Problem& problem, const Part& part, int rank, double strength) {
  return strength / 2 + DirectionOccam(DirectionUnknowns(problem, rank), strength, part.mass) > 0;
}

}  // namespace

int SupportedRank(const Problem& problem, const Part& part, Vector strengths) {
  // Rounding errors are not white: a direction that the designs hardly see can hold far more.
  const double condition =
      problem.coordinates().rows.condition * problem.coordinates().cols.condition;
  strengths = strengths.cwiseMin(part.matrix.values.cwiseAbs2() *
                                 (kMostPrecision / std::min(condition, kMostCondition)));
  int rank = part.matrix.rank();
  while (rank > 1 && !RaisesEvidence(problem, part, rank - 1, strengths[rank - 1])) --rank;
  return rank;
}

int CountWorthAdding(const Problem& problem, const Part& part, const Vector& strengths) {
  int count = 0;
  while (count < strengths.size() && RaisesEvidence(problem, part, part.matrix.rank() + count,
                                                    strengths[count] / kJoiningMargin))
    ++count;
  return count;
}

void RaiseRank(const Svd& directions, Part& part) {
  Svd& matrix = part.matrix;
  const Eigen::Index count = directions.left.cols();
  matrix.left =
      Beside(matrix.left, Orthonormalize(Beside(matrix.left, directions.left)).rightCols(count));
  matrix.right =
      Beside(matrix.right, Orthonormalize(Beside(matrix.right, directions.right)).rightCols(count));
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
