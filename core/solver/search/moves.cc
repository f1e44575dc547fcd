#include "core/solver/search/moves.h"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>
#include <vector>

#include "core/solver/em.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/ranks.h"

namespace mixsense {
namespace {

// The model alone: what was known of the samples does not hold after a move.
Candidate ModelOf(const Candidate& candidate) {
  Candidate model;
  model.parts = candidate.parts;
  model.outliers = candidate.outliers;
  return model;
}

Svd RandomMatrix(Shape shape, int rank, double norm, Random& random) {
  Svd matrix = SvdOfProduct(random.Normal(shape.rows, rank), random.Normal(shape.cols, rank));
  matrix.values *= norm / matrix.values.norm();
  return matrix;
}

// a * scale_a + b * scale_b
Svd Blend(const Svd& a, double scale_a, const Svd& b, double scale_b) {
  return SvdOfProduct(Beside(scale_a * a.ScaledLeft(), scale_b * b.ScaledLeft()),
                      Beside(a.right, b.right));
}

Candidate SplitAlong(const Candidate& parent, int k, const Svd& direction, double shift) {
  Candidate child = ModelOf(parent);
  child.parts[k].weight /= 2;
  child.parts[k].curvature = nullptr;
  child.parts.push_back(child.parts[k]);
  for (const auto& [part, sign] :
       {std::pair(&child.parts[k], 1), std::pair(&child.parts.back(), -1)}) {
    part->matrix = Blend(part->matrix, 1, direction, sign);
    part->intercept += sign * shift;
  }
  return child;
}

// The part's own leading directions, and those along which the weighted designs vary most.
Matrix SplitBasis(const Problem& problem, Side side, const Matrix& own, const Vector& weights) {
  const Matrix leading = own.leftCols(std::min<Eigen::Index>(own.cols(), 2));
  return Beside(leading, LeadingEigen(problem.GramOfSide(side, weights), 2).vectors);
}

}  // namespace

Candidate RandomStart(const Problem& problem, int parts, int rank, Random& random) {
  // Large enough to tell the parts apart, small enough to add little to the residuals.
  constexpr double kStartNorm = 0.2;
  Candidate candidate;
  candidate.parts.resize(parts);
  for (Part& part : candidate.parts) {
    part.matrix = RandomMatrix(problem.shape(), rank, kStartNorm, random);
    part.weight = 1.0 / parts;
  }
  return candidate;
}

std::optional<Problem> Unexplained(const Problem& problem, const Rules& rules,
                                   const Candidate& candidate) {
  std::vector<double> own;
  for (int64_t i = 0; i < problem.held(); ++i) {
    if (candidate.posterior.outliers[i] > 0.5) own.push_back(problem.samples().held().begin + i);
  }
  if (Total(problem.samples(), own.size()) < LeastMass(problem, rules, 1)) return std::nullopt;
  const Vector all = GatherRows(problem.samples(), Eigen::Map<Vector>(own.data(), std::ssize(own)));
  const std::vector<int64_t> positions(all.begin(), all.end());
  const Samples samples = problem.samples().Select(positions);
  return Problem(samples, Recentered(problem.coordinates(), samples));
}

Candidate Adopt(const Problem& problem, const Candidate& parent, const Mixture& found) {
  Candidate child = ModelOf(parent);
  for (Part& part : FromMixture(problem, found).parts) {
    part.weight *= parent.outliers.weight;
    child.parts.push_back(part);
  }
  SetOutlierWeight(parent.outliers.weight * std::max(found.outliers.weight, 0.05), child);
  return child;
}

Candidate Split(const Problem& problem, const Candidate& parent, int k) {
  const Part& part = parent.parts[k];
  const Array shares = parent.posterior.responsibilities.col(k).cwiseProduct(problem.weights());
  const Array squares = parent.residuals.col(k).array().square() / part.variance;
  // Bounded, so that no few samples decide, and with mean 0, so that noise adds nothing.
  Vector weights = (shares < 0.05).select(0.0, shares * (squares - 1) / (squares + 1));
  const Array counted = (shares < 0.05).select(0.0, shares);
  const double excess = problem.Sum(weights);
  weights -= (counted * (excess / std::max(problem.Sum(counted), 1e-9))).matrix();

  Svd direction = part.matrix;
  if (!problem.is_vector()) {
    direction = SvdOfProduct(SplitBasis(problem, Side::kRows, part.matrix.left, weights),
                             SplitBasis(problem, Side::kColumns, part.matrix.right, weights));
  }
  double shift = 0;
  for (int round = 0; round < (problem.is_vector() ? 1 : 2); ++round) {
    const Tangent tangent(direction);
    Matrix gram = problem.Grams({tangent.pair()}, weights)[0];
    tangent.FixGauge(gram, 0);
    const Vector leading = LeadingEigen(gram, 1).vectors;
    const FactorPair factors = tangent.Expand(leading);
    direction = SvdOfProduct(factors.left, factors.right).Truncated(3);
    shift = problem.coordinates().intercept ? leading[leading.size() - 1] : 0;
  }
  const double reach = 0.7 * std::sqrt(part.variance);
  direction.values *= reach;
  return SplitAlong(parent, k, direction, reach * shift);
}

Candidate SplitAtRandom(const Problem& problem, const Candidate& parent, int k, Random& random) {
  const double reach = 0.3 * std::sqrt(parent.parts[k].variance);
  return SplitAlong(parent, k, RandomMatrix(problem.shape(), 1, reach, random),
                    problem.coordinates().intercept ? reach : 0);
}

Candidate RaiseRanks(const Problem& problem, const Rules& rules, const Candidate& parent) {
  const std::vector<Matrix> gradients =
      problem.Correlate(WeightedResponsibilities(problem, parent).cwiseProduct(parent.residuals));
  const auto highest =
      std::min<int64_t>({rules.highest_rank, problem.shape().rows, problem.shape().cols});
  Candidate child = ModelOf(parent);
  for (int k = 0; k < child.size(); ++k) {
    Part& part = child.parts[k];
    const int rank = part.matrix.rank();
    if (rank >= highest || part.mass < LeastMass(problem, rules, rank + 1)) continue;
    RaiseRank(FindMissingDirection(problem, part, gradients[k], 0).direction, part);
  }
  return child;
}

Candidate Merge(const Candidate& parent, int kept, int removed) {
  Candidate child = ModelOf(parent);
  Part& part = child.parts[kept];
  const Part& other = parent.parts[removed];
  const double share = other.weight / (part.weight + other.weight);
  part.variance +=
      share * (other.variance - part.variance) + share * (1 - share) * SquaredDistance(part, other);
  part.matrix = Blend(part.matrix, 1 - share, other.matrix, share)
                    .Truncated(std::max(part.matrix.rank(), other.matrix.rank()));
  part.intercept += share * (other.intercept - part.intercept);
  part.weight += other.weight;
  RemovePart(removed, child);
  return child;
}

Candidate MergeNearest(const Candidate& parent) {
  std::tuple<double, int, int> nearest(HUGE_VAL, 0, 1);
  for (int a = 0; a < parent.size(); ++a) {
    for (int b = a + 1; b < parent.size(); ++b) {
      nearest =
          std::min(nearest, std::tuple(SquaredDistance(parent.parts[a], parent.parts[b]), a, b));
    }
  }
  return Merge(parent, std::get<1>(nearest), std::get<2>(nearest));
}

Candidate Drop(const Rules& rules, const Candidate& parent, int k) {
  Candidate child = ModelOf(parent);
  child.residuals = parent.residuals;
  if (rules.outliers != OutlierMode::kOff) {
    child.outliers.weight = std::min(child.outliers.weight + parent.parts[k].weight, 0.99);
  }
  RemovePart(k, child);
  return child;
}

int BroadestPart(const Candidate& candidate) {
  const auto less = [](const Part& a, const Part& b) {
    return a.weight * a.variance < b.weight * b.variance;
  };
  return static_cast<int>(std::max_element(candidate.parts.begin(), candidate.parts.end(), less) -
                          candidate.parts.begin());
}

int LightestPart(const Candidate& candidate) {
  const auto less = [](const Part& a, const Part& b) { return a.weight < b.weight; };
  return static_cast<int>(std::min_element(candidate.parts.begin(), candidate.parts.end(), less) -
                          candidate.parts.begin());
}

}  // namespace mixsense
