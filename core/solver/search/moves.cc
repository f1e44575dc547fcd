#include "core/solver/search/moves.h"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>
#include <vector>

#include "core/solver/em/step.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/ranks.h"

namespace mixsense {
namespace {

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

// The noise level, but no more than the change of a logit that its curvature holds for.
double NoiseReach(const Part& part) {
  return std::sqrt(std::min(part.noise(), 2 * part.spread.variance));
}

Candidate SplitAlong(const Candidate& parent, int k, const Svd& direction, double shift) {
  Candidate child = parent.Model();
  child.parts[k].curvature = nullptr;
  RepeatPart(k, child);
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

// By how much each of part k's squared residuals exceeds the noise: bounded, so that no few samples
// decide, and with mean 0, so that noise adds nothing.
Vector ExcessSquares(const Problem& problem, const Candidate& parent, int k) {
  const Part& part = parent.parts[k];
  const Array chances = parent.posterior.responsibilities.col(k);
  const Array shares = (chances < 0.05).select(0.0, chances * problem.weights().array());
  const Derivatives found =
      Differentiate(parent.residuals, problem.observed(), NoiseModelOf(problem, parent));
  const Array squares = found.slopes.col(k).array().square() /
                        (part.spread.variance * found.curvatures.col(k).array().max(1e-9));
  const Array excess = shares * (squares - 1) / (squares + 1);
  return excess - shares * (problem.Sum(excess) / std::max(problem.Sum(shares), 1e-9));
}

// Each round finds the best direction within the tangent space of the last.
Candidate SplitWhereExcessGrows(const Problem& problem, const Candidate& parent, int k,
                                const Vector& excess, Svd direction, int rounds) {
  double shift = 0;
  for (int round = 0; round < rounds; ++round) {
    const Tangent tangent(direction);
    Matrix gram = problem.Grams({tangent.pair()}, excess)[0];
    tangent.FixGauge(gram, 0);
    const Vector leading = LeadingEigen(gram, 1).vectors;
    const FactorPair factors = tangent.Expand(leading);
    direction = SvdOfProduct(factors.left, factors.right).Truncated(3);
    shift = problem.coordinates().intercept ? leading[leading.size() - 1] : 0;
  }
  const double reach = 0.7 * NoiseReach(parent.parts[k]);
  direction.values *= reach;
  return SplitAlong(parent, k, direction, reach * shift);
}

}  // namespace

Candidate RandomStart(const Problem& problem, int parts, int rank, Random& random) {
  // Large enough to tell the parts apart, small enough to add little to the residuals.
  constexpr double kStartNorm = 0.2;
  Candidate candidate{&problem.noise(), std::vector<Part>(parts)};
  for (Part& part : candidate.parts) {
    part.matrix = RandomMatrix(problem.shape(), rank, kStartNorm, random);
    part.weight = 1.0 / parts;
    part.spread = problem.noise().First(1);
  }
  return candidate;
}

Problem Unexplained(const Problem& problem, const Candidate& candidate) {
  const Vector strays = GatherRows(problem.samples(), candidate.posterior.outliers);
  std::vector<int64_t> positions;
  for (int64_t i = 0; i < strays.size(); ++i) {
    if (strays[i] >= 0.5) positions.push_back(i);
  }
  const Samples samples = problem.samples().Select(positions);
  return {samples, Recentered(problem.coordinates(), samples)};
}

Candidate Adopt(const Problem& problem, const Candidate& parent, const Mixture& found) {
  Candidate child = parent.Model();
  for (Part& part : FromMixture(problem, found).parts) {
    part.weight *= parent.outliers.weight;
    child.parts.push_back(part);
  }
  SetOutlierWeight(parent.outliers.weight * std::max(found.outliers.weight, 0.05), child);
  return child;
}

Candidate SplitMatrix(const Problem& problem, const Candidate& parent, int k, Random&) {
  const Svd& own = parent.parts[k].matrix;
  const Vector excess = ExcessSquares(problem, parent, k);
  return SplitWhereExcessGrows(problem, parent, k, excess,
                               SvdOfProduct(SplitBasis(problem, Side::kRows, own.left, excess),
                                            SplitBasis(problem, Side::kColumns, own.right, excess)),
                               2);
}

Candidate SplitRegression(const Problem& problem, const Candidate& parent, int k, Random&) {
  return SplitWhereExcessGrows(problem, parent, k, ExcessSquares(problem, parent, k),
                               parent.parts[k].matrix, 1);
}

double HiddenSpread(const Problem& problem, const Candidate& parent, int k) {
  constexpr int kMostDirections = 4;
  const Svd own = parent.parts[k].matrix.Truncated(kMostDirections);
  std::vector<Matrix> units;
  for (int i = 0; i < own.rank(); ++i) {
    for (int j = 0; j < own.rank(); ++j)
      units.push_back(TimesTranspose(own.left.col(i), own.right.col(j)));
  }
  const Matrix features = problem.Predict(units, problem.coordinates().precision);
  const Vector excess = ExcessSquares(problem, parent, k);
  const Matrix gram =
      Total(problem.samples(), TransposeTimes(features, excess.asDiagonal() * features));
  Array squares = Times(features, LeadingEigen(gram, 1).vectors).array().square();
  const Array shares = parent.posterior.responsibilities.col(k).cwiseProduct(problem.weights());
  squares -= problem.Sum(shares * squares) / parent.parts[k].mass;
  // In standard errors. Choosing the direction gains up to the root of twice the features' number.
  const double clear = 3.5 + std::sqrt(2.0 * units.size());
  const Vector scores = excess.array() * squares;
  if (!(problem.Sum(scores) > clear * std::sqrt(problem.ScoreVariance(scores)))) return 0;
  // The variance of a difference along that direction, which the scores' own scatter must confirm.
  const Derivatives found =
      Differentiate(parent.residuals, problem.observed(), NoiseModelOf(problem, parent));
  const Array curvatures = found.curvatures.col(k);
  const Vector terms =
      shares * squares *
      (found.slopes.col(k).array().square() - parent.parts[k].spread.variance * curvatures);
  const double sum = problem.Sum(terms);
  if (!(sum > 2 * std::sqrt(problem.ScoreVariance(terms)))) return 0;
  return std::sqrt(sum / problem.Sum(shares * (squares * curvatures).square()));
}

Candidate SplitAtRandom(const Problem& problem, const Candidate& parent, int k, Random& random) {
  const double reach = 0.3 * NoiseReach(parent.parts[k]);
  return SplitAlong(parent, k, RandomMatrix(problem.shape(), 1, reach, random),
                    problem.coordinates().intercept ? reach : 0);
}

Candidate RaiseRanks(const Problem& problem, const Rules& rules, const Candidate& parent) {
  const std::vector<Matrix> gradients = problem.Correlate(DemandOf(problem, rules, parent).scores);
  const auto highest =
      std::min<int64_t>({rules.highest_rank, problem.shape().rows, problem.shape().cols});
  Candidate child = parent.Model();
  for (int k = 0; k < child.size(); ++k) {
    Part& part = child.parts[k];
    const int rank = part.matrix.rank();
    if (rank >= highest || part.mass < LeastMass(problem, rules, rank + 1)) continue;
    const Matrix outside =
        Outside(part.matrix.right, Outside(part.matrix.left, gradients[k]).transpose());
    RaiseRank(QuickSvd(outside.transpose()).Truncated(1), part);
  }
  return child;
}

std::optional<Candidate> WithoutFaintDirections(const Candidate& parent) {
  constexpr double kFaintShare = 0.25;
  Candidate child = parent.Model();
  bool changed = false;
  for (Part& part : child.parts) {
    const Vector& values = part.matrix.values;
    int rank = 1;
    while (rank < values.size() && values[rank] > kFaintShare * values[rank - 1]) ++rank;
    if (rank == values.size()) continue;
    part.spread.variance += values.tail(values.size() - rank).squaredNorm();
    part.matrix = part.matrix.Truncated(rank);
    changed = true;
  }
  return changed ? std::optional(std::move(child)) : std::nullopt;
}

Candidate Merge(const Candidate& parent, int kept, int removed) {
  Candidate child = parent.Model();
  Part& part = child.parts[kept];
  const Part& other = parent.parts[removed];
  const double share = other.weight / (part.weight + other.weight);
  part.spread.variance += share * (other.spread.variance - part.spread.variance) +
                          share * (1 - share) * SquaredDistance(part, other);
  part.matrix = Blend(part.matrix, 1 - share, other.matrix, share)
                    .Truncated(std::max(part.matrix.rank(), other.matrix.rank()));
  part.intercept += share * (other.intercept - part.intercept);
  part.gate_intercept -= std::log(1 - share);
  part.weight += other.weight;
  RemovePart(removed, child);
  return child;
}

bool HasOverlap(const Candidate& candidate) {
  for (const Part& a : candidate.parts) {
    for (const Part& b : candidate.parts) {
      if (&a < &b && SquaredDistance(a, b) < 4 * (a.noise() + b.noise())) return true;
    }
  }
  return false;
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
  Candidate child = parent.Model();
  child.residuals = parent.residuals;
  if (rules.outliers != OutlierMode::kOff) {
    child.outliers.weight = std::min(child.outliers.weight + parent.parts[k].weight, 0.99);
  }
  RemovePart(k, child);
  return child;
}

int BroadestPart(const Candidate& candidate) {
  const auto less = [](const Part& a, const Part& b) {
    return a.weight * a.mean_square < b.weight * b.mean_square;
  };
  return static_cast<int>(std::max_element(candidate.parts.begin(), candidate.parts.end(), less) -
                          candidate.parts.begin());
}

}  // namespace mixsense
