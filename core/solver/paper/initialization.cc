#include "core/solver/paper/initialization.h"

#include <algorithm>

#include "core/algebra/decompositions.h"
#include "core/model/matching.h"

namespace mixsense {
namespace {

// The rank at the widest gap between singular values. The cores carry errors of a tenth or more of
// their size, so values below that share of the largest count as equal, and as the end.
int RankAtWidestGap(const Vector& values) {
  constexpr double kNoiseShare = 0.15;
  const double floor = kNoiseShare * values[0];
  int rank = 1;
  double widest = 0;
  for (int r = 1; r <= values.size(); ++r) {
    const double gap = values[r - 1] / std::max(r < values.size() ? values[r] : 0.0, floor);
    if (gap > widest) {
      widest = gap;
      rank = r;
    }
  }
  return rank;
}

// Shares out the given ranks so that truncation loses least.
std::vector<int> AssignRanks(const std::vector<Svd>& cores, const std::vector<int>& ranks) {
  Matrix losses(cores.size(), ranks.size());
  for (Eigen::Index k = 0; k < losses.rows(); ++k) {
    for (Eigen::Index j = 0; j < losses.cols(); ++j) {
      losses(k, j) =
          1 - cores[k].Truncated(ranks[j]).values.squaredNorm() / cores[k].values.squaredNorm();
    }
  }
  std::vector<int> assigned = CheapestAssignment(losses);
  for (int& choice : assigned) choice = ranks[choice];
  return assigned;
}

}  // namespace

Mixture LiftToMatrices(const MixedRegression& regression, const Subspaces& subspaces,
                       std::vector<int> ranks) {
  const Eigen::Index count = regression.weights.size();
  std::vector<Svd> cores;
  for (Eigen::Index k = 0; k < count; ++k) {
    const Matrix core =
        Unflatten(regression.coefficients.col(k), subspaces.left.cols(), subspaces.right.cols());
    cores.push_back(SvdOfProduct(Times(subspaces.left, core), subspaces.right));
  }
  if (ranks.size() > 1) ranks = AssignRanks(cores, ranks);
  Mixture mixture;
  mixture.shape = {subspaces.left.rows(), subspaces.right.rows()};
  for (Eigen::Index k = 0; k < count; ++k) {
    const Svd top = cores[k].Truncated(ranks.empty() ? RankAtWidestGap(cores[k].values)
                                                     : ranks[ranks.size() == 1 ? 0 : k]);
    Component& component = mixture.components.emplace_back();
    component.SetMatrix(top.ScaledLeft(), top.right);
    component.weight = regression.weights[k] / regression.weights.sum();
  }
  NumberByWeight(mixture);
  return mixture;
}

}  // namespace mixsense
