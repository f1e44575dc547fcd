#include "core/solver/select/defects.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

namespace mixsense {
namespace {

// An outlier is gross this many noise levels from every part, and far out this many times the
// responses' spread. The heavy tails of real data stay well inside both.
constexpr double kGrossNoiseLevels = 20;
constexpr double kFarSpreads = 8;
// Two things differ once their squared distance is this multiple of what errors would give.
constexpr double kSignificance = 3;
// A part rests on the commonest response if that has this share of its samples.
constexpr double kMostTiedShare = 2.0 / 3;

// A part that spans about two levels of a rounded response could be those levels alone, unless it
// predicts with errors below this share of its signal.
constexpr double kDeterminedShare = 1.0 / 16;

bool RestsOnTies(const Problem& problem, const Rules& rules, const Candidate& candidate, int k) {
  const Ties& ties = problem.coordinates().ties;
  const Part& part = candidate.parts[k];
  if (!rules.plain && candidate.size() > 1 && part.variance < ties.grid * ties.grid / 2 &&
      PredictionError(problem, part) > kDeterminedShare * Signal(problem, candidate, k))
    return true;
  if (ties.share == 0) return false;
  const double tied =
      problem.WeightedSum(candidate.posterior.responsibilities.col(k).cwiseProduct(problem.ties()));
  return tied > kMostTiedShare * part.mass;
}

// A sample that two parts fit exactly is no reason for either.
double OwnMass(const Problem& problem, const Candidate& candidate, int k) {
  if (candidate.parts[k].variance > kNoiselessVariance) return candidate.parts[k].mass;
  return problem.WeightedSum(
      (candidate.posterior.responsibilities.col(k).array() > 0.99).cast<double>());
}

}  // namespace

double LeastMass(const Problem& problem, const Rules& rules, int rank) {
  if (rules.ridge > 0) return 3;
  const double unknowns = problem.Unknowns(rank);
  // The margins are against a lucky choice of samples, of which groups leave far less.
  const double luck = problem.grouping().labels_per_sample();
  double spare = problem.plan().spare_mass * unknowns;
  // Without a noise level to shrink, few samples gain little.
  if (!problem.has_noise_level()) return unknowns / 2 + luck * spare;
  // Among many samples, some few always lie near one plane. The evidence charges for that, and the
  // likelihood does not.
  if (rules.plain) spare = std::clamp(problem.mass() / 8 - unknowns - 2, 0.0, 2 * unknowns);
  return unknowns + 2 + luck * spare;
}

std::optional<Defect> FindDefect(const Problem& problem, const Rules& rules,
                                 const Candidate& candidate) {
  if (candidate.size() == 1 && candidate.degrees_of_freedom == 0 && candidate.outliers.weight == 0)
    return std::nullopt;
  const std::vector<Part>& parts = candidate.parts;
  std::vector<int> order(parts.size());  // The lightest part is the one to blame.
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](int a, int b) { return parts[a].mass < parts[b].mass; });
  for (const int k : order) {
    if ((parts.size() > 1 &&
         !(OwnMass(problem, candidate, k) >= LeastMass(problem, rules, parts[k].matrix.rank()))) ||
        RestsOnTies(problem, rules, candidate, k)) {
      return Defect{Defect::kCollapsed, k};
    }
  }
  if (parts.size() == 1) return std::nullopt;
  for (const int k : order) {
    const double error = PredictionError(problem, parts[k]);
    if (problem.has_noise_level() && parts[k].variance > problem.plan().broad_variance &&
        Signal(problem, candidate, k) < kSignificance * error) {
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

OutlierCounts CountOutliers(const Problem& problem, const Candidate& candidate) {
  if (candidate.outliers.weight == 0) return {};
  const Array deviations = NoiseOf(problem, candidate).variances.cwiseSqrt();
  Vector counts = Vector::Zero(3);
  for (Eigen::Index i = 0; i < problem.held(); ++i) {
    if (candidate.posterior.outliers[i] < 0.5) continue;
    const auto misses = candidate.residuals.row(i).transpose().array().abs();
    counts[0] += 1;
    counts[1] += (misses / deviations).minCoeff() > kGrossNoiseLevels ? 1 : 0;
    counts[2] += misses.minCoeff() > kFarSpreads ? 1 : 0;
  }
  counts = Total(problem.samples(), counts);
  return {counts[0], counts[1], counts[2]};
}

bool StraysMayBeAPart(const Problem& problem, const Candidate& candidate) {
  if (candidate.outliers.weight <= 0.01) return false;
  const OutlierCounts strays = CountOutliers(problem, candidate);
  return 2 * strays.far_out <= strays.all;
}

}  // namespace mixsense
