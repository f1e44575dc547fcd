#include "core/solver/select/defects.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

namespace mixsense {
namespace {

// An outlier is gross this many noise levels from every part, or this many times the responses'
// whole spread. Heavy but honest tails, as real data has them, stay well inside both.
constexpr double kGrossNoiseLevels = 20;
constexpr double kGrossSpreads = 8;
// Two things differ once their squared distance is this multiple of what errors would give.
constexpr double kSignificance = 3;

// The spread of the responses under these weights.
double VarianceOf(const Problem& problem, const Array& weights) {
  const double mass = std::max(problem.Sum(weights), 1e-9);
  const auto responses = problem.responses().array();
  const double mean = problem.Sum(weights * responses) / mass;
  return problem.Sum(weights * (responses - mean).square()) / mass;
}

// Twice the nats that it takes to state the responses with the model's help, and the model itself
// to the precision that the samples give it. A search that only fits noise cannot shorten this.
double CodeLength(const Problem& problem, const Candidate& candidate) {
  double length = -2 * candidate.log_likelihood;
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    length += problem.Unknowns(part.matrix.rank()) *
              (1 + std::log1p(Signal(problem, candidate, k) / PredictionError(problem, part)));
  }
  return length;
}

// The squares that the candidate's mean prediction is expected to leave on as many new samples.
double MallowsCp(const Problem& problem, const Candidate& candidate) {
  Vector misses = Vector::Zero(problem.held());
  double optimism = 0;
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    const double share = part.weight / (1 - candidate.outliers.weight);
    misses += share * candidate.residuals.col(k);
    optimism += 2 * share * part.variance * problem.Unknowns(part.matrix.rank());
  }
  return problem.WeightedSum(misses.cwiseAbs2()) + optimism;
}

bool RestsOnTies(const Problem& problem, const Candidate& candidate, int k) {
  // Only a part that is flat next to its noise can rest on one value; the test needs a sort.
  const Part& part = candidate.parts[k];
  const Vector weights =
      candidate.posterior.responsibilities.col(k).cwiseProduct(problem.weights());
  if (VarianceOf(problem, weights) > 4 * part.variance) return false;
  return CommonestResponse(problem, weights).share > (part.variance < 0.01 ? 0.5 : 0.8);
}

}  // namespace

bool IsHeldByFloor(const Rules& rules, const Candidate& candidate) {
  const auto at_floor = [&](const Part& part) { return part.variance == rules.least_variance; };
  return candidate.size() > 1 &&
         std::any_of(candidate.parts.begin(), candidate.parts.end(), at_floor);
}

bool HasVaguePart(const Problem& problem, const Candidate& candidate) {
  // Predictions this good, next to their size, are not an accident of the search.
  constexpr double kDeterminedShare = 0.05;
  for (int k = 0; k < candidate.size(); ++k) {
    if (PredictionError(problem, candidate.parts[k]) >
        kDeterminedShare * Signal(problem, candidate, k))
      return true;
  }
  return false;
}

bool LeansOnTies(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  return IsHeldByFloor(rules, candidate) ||
         (rules.tied && candidate.size() > 1 && HasVaguePart(problem, candidate));
}

bool OnlyFitsUnevenNoise(const Problem& problem, const Candidate& mixture, const Candidate& lone) {
  constexpr double kClearlyWorse = 1.05;
  constexpr double kFarBroader = 3;
  const Vector variances = NoiseOf(mixture).variances;
  return MallowsCp(problem, mixture) > kClearlyWorse * MallowsCp(problem, lone) ||
         (variances.maxCoeff() > kFarBroader * variances.minCoeff() &&
          HasVaguePart(problem, mixture));
}

double LeastMass(const Problem& problem, const Rules& rules, int rank) {
  if (rules.ridge > 0) return 3;
  const double unknowns = problem.Unknowns(rank);
  // The margin is against a lucky choice of samples, of which groups leave far less.
  if (!problem.is_vector())
    return (1 + 0.25 * problem.grouping().labels_per_sample()) * unknowns + 2;
  // Among many samples, some few always lie near one plane by chance. Such an optimum can beat the
  // true one, but it needs more luck the more samples it must hold.
  return std::max(unknowns + 2, std::min(3 * unknowns + 2, problem.mass() / 8));
}

double PredictionError(const Problem& problem, const Part& part) {
  const double unknowns = problem.Unknowns(part.matrix.rank());
  return part.variance * unknowns / (std::max(part.mass - unknowns, 1.0) * part.information);
}

double Signal(const Problem& problem, const Candidate& candidate, int part) {
  const auto predictions = (problem.responses() - candidate.residuals.col(part)).array() -
                           candidate.parts[part].intercept;
  return problem.WeightedSum(predictions.square()) / problem.mass();
}

double SquaredDistance(const Part& a, const Part& b) {
  return SvdOfProduct(Beside(a.matrix.ScaledLeft(), -b.matrix.ScaledLeft()),
                      Beside(a.matrix.right, b.matrix.right))
             .values.squaredNorm() +
         std::pow(a.intercept - b.intercept, 2);
}

std::optional<Defect> FindDefect(const Problem& problem, const Rules& rules,
                                 const Candidate& candidate) {
  if (candidate.size() == 1) return std::nullopt;
  const std::vector<Part>& parts = candidate.parts;
  std::vector<int> order(parts.size());  // The lightest part is the one to blame.
  for (int k = 0; k < candidate.size(); ++k) order[k] = k;
  std::stable_sort(order.begin(), order.end(),
                   [&](int a, int b) { return parts[a].mass < parts[b].mass; });
  for (const int k : order) {
    if (!(parts[k].mass >= LeastMass(problem, rules, parts[k].matrix.rank())) ||
        RestsOnTies(problem, candidate, k)) {
      return Defect{Defect::kCollapsed, k};
    }
  }
  for (const int k : order) {
    const double error = PredictionError(problem, parts[k]);
    const double broad = problem.is_vector() ? 9 : 0.3;
    if (parts[k].variance > broad && Signal(problem, candidate, k) < kSignificance * error) {
      return Defect{Defect::kEmpty, k};
    }
    for (const int other : order) {
      if (other == k) continue;
      // Responses rounded to float32 have uneven noise, which a second copy of a part would fit.
      const double rounding = 1e-10 * parts[k].matrix.values.squaredNorm();
      const double errors = error * parts[k].information +
                            PredictionError(problem, parts[other]) * parts[other].information;
      if (SquaredDistance(parts[k], parts[other]) < kSignificance * errors + rounding) {
        return Defect{Defect::kDuplicate, k, other};
      }
    }
  }
  return std::nullopt;
}

bool HasGrossOutliers(const Problem& problem, const Candidate& candidate) {
  // So many are a component. A search for matrices may miss one, and must then say so.
  if (problem.is_vector() && candidate.outliers.weight > kMostOutlierWeight) return false;
  const Vector& shares = candidate.posterior.outliers;
  const double spread =
      std::sqrt(VarianceOf(problem, (1 - shares.array()) * problem.weights().array()));
  Array deviations(candidate.size());
  for (int k = 0; k < candidate.size(); ++k) deviations[k] = std::sqrt(candidate.parts[k].variance);
  double outliers = 0;
  double gross = 0;
  double far_out = 0;
  for (Eigen::Index i = 0; i < shares.size(); ++i) {
    if (shares[i] < 0.5) continue;
    const auto misses = candidate.residuals.row(i).transpose().array().abs();
    outliers += 1;
    gross += (misses / deviations).minCoeff() > kGrossNoiseLevels ? 1 : 0;
    far_out += misses.minCoeff() > kGrossSpreads * spread ? 1 : 0;
  }
  // If the inliers are all one tied value, any other response would seem gross.
  return spread > 1e-3 && (Total(problem.samples(), far_out) > 0 ||
                           Total(problem.samples(), 2 * gross - outliers) > 0);
}

Tie CommonestResponse(const Problem& problem) {
  // A subsample shows any tie that is large enough to matter.
  const Problem some = problem.With(problem.samples().Unshared().Spread(4096));
  return CommonestResponse(some, some.weights());
}

Tie CommonestResponse(const Problem& problem, const Vector& weights) {
  std::vector<std::pair<double, double>> pairs(weights.size());
  for (Eigen::Index i = 0; i < weights.size(); ++i) pairs[i] = {problem.responses()[i], weights[i]};
  std::sort(pairs.begin(), pairs.end());
  Tie commonest;
  double run = 0;
  for (size_t i = 0; i < pairs.size(); ++i) {
    run = pairs[i].second + (i > 0 && pairs[i].first == pairs[i - 1].first ? run : 0);
    if (run > commonest.share) commonest = {pairs[i].first, run};
  }
  // A response with more than half of all weight is the commonest of at least one member.
  const Vector rivals = GatherRows(problem.samples(), Vector::Constant(1, commonest.response));
  commonest.share = 0;
  for (const double rival : rivals) {
    const double weight =
        problem.Sum((problem.responses().array() == rival).select(weights.array(), 0.0));
    if (weight > commonest.share) commonest = {rival, weight};
  }
  commonest.share /= problem.Sum(weights);
  return commonest;
}

double CountParameters(const Problem& problem, const Candidate& candidate) {
  double count = candidate.outliers.weight > 0 ? 1 : -1;  // The weights add up to 1.
  for (const Part& part : candidate.parts) count += problem.Unknowns(part.matrix.rank()) + 2;
  return count;
}

double Bic(const Problem& problem, const Candidate& candidate) {
  return -2 * candidate.log_likelihood +
         CountParameters(problem, candidate) * std::log(problem.mass());
}

bool IsEvident(const Problem& problem, const Candidate& larger, const Candidate& smaller) {
  if (!problem.is_vector()) return CodeLength(problem, larger) < CodeLength(problem, smaller);
  const double added = CountParameters(problem, larger) - CountParameters(problem, smaller);
  return 2 * (larger.log_likelihood - smaller.log_likelihood) > kSignificance * added + 8;
}

}  // namespace mixsense
