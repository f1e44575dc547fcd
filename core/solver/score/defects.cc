#include "core/solver/score/defects.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "core/model/prior.h"

namespace mixsense {
namespace {

// An outlier is gross this many noise levels from every part, and far out this many times the
// responses' spread. The heavy tails of real data stay well inside both.
constexpr double kGrossNoiseLevels = 20;
constexpr double kFarSpreads = 8;
// A signal is clear once its square is this multiple of what errors would give.
constexpr double kSignificance = 3;
// A part rests on the commonest response if that has this share of its samples.
constexpr double kMostTiedShare = 2.0 / 3;

// A part that spans about two levels of a rounded response could be those levels alone, unless it
// predicts with errors below this share of its signal.
constexpr double kDeterminedShare = 1.0 / 16;

bool RestsOnTies(const Problem& problem, const Rules& rules, const Candidate& candidate, int k) {
  const Frame& ties = problem.frame();
  const Part& part = candidate.parts[k];
  if (!rules.plain && candidate.size() > 1 && part.spread.variance < ties.grid * ties.grid / 2 &&
      PredictionError(problem, part) > kDeterminedShare * Signal(problem, candidate, k))
    return true;
  if (ties.tied_share == 0) return false;
  const double tied =
      problem.WeightedSum(candidate.posterior.responsibilities.col(k).cwiseProduct(problem.ties()));
  return tied > kMostTiedShare * part.mass;
}

// A sample that two parts fit exactly is no reason for either.
double OwnMass(const Problem& problem, const Candidate& candidate, int k) {
  if (candidate.parts[k].spread.variance > kNoiselessVariance) return candidate.parts[k].mass;
  return problem.WeightedSum(
      (candidate.posterior.responsibilities.col(k).array() > 0.99).cast<double>());
}

// Whether the two parts' bells, this far apart, have no valley between their peaks.
bool HaveOneMode(const Noise& noise, const Part& a, const Part& b, double gap) {
  const double first = noise.BellVariance(a.spread, a.stiffness);
  const double second = noise.BellVariance(b.spread, b.stiffness);
  if (first == 0 || second == 0) return false;
  const Array places = Array::LinSpaced(32, 0, gap);
  const Array heights =
      a.mass / std::sqrt(first) * (places.square() / (-2 * first)).exp() +
      b.mass / std::sqrt(second) * ((gap - places).square() / (-2 * second)).exp();
  return heights.minCoeff() >= 0.9 * std::min(heights[0], heights[heights.size() - 1]);
}

// The difference of their matrices does not earn its Occam factor, and together they have one mode.
bool AreAlike(const Problem& problem, const Part& a, const Part& b) {
  // Responses rounded to float32 have uneven noise, which a second copy of a part would fit.
  const double rounding = 1e-10 * (a.matrix.values.squaredNorm() + a.intercept * a.intercept);
  const double precision = 1 / (1 / a.precision() + 1 / b.precision());
  const double unknowns =
      DegreesOfFreedom(problem.shape(), std::max(a.matrix.rank(), b.matrix.rank()));
  if ((SquaredDistance(a.matrix, b.matrix) - rounding) * precision / 2 +
          CoefficientOccam(unknowns, std::min(a.noise() + b.noise(), 1.0), precision) >
      0)
    return false;
  // A group's mean is sharper than its samples, and gates can show any difference of levels.
  const double blur = problem.observed().gates.cols() > 0 ? kSignificance / std::min(a.mass, b.mass)
                                                          : problem.grouping().labels_per_sample();
  const double gap = std::max(std::abs(a.intercept - b.intercept) - std::sqrt(rounding), 0.0);
  return HaveOneMode(problem.noise(), a, b, gap / std::sqrt(blur));
}

}  // namespace

double LeastMass(const Problem& problem, const Rules& rules, int rank) {
  if (rules.ridge > 0) return 3;
  const double unknowns = problem.Unknowns(rank);
  // Groups leave far less to a lucky choice of samples.
  return problem.noise().LeastMass(unknowns, 0) +
         problem.grouping().labels_per_sample() * rules.spare_mass * unknowns;
}

bool HasSlightPart(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  if (candidate.size() == 1 || rules.ridge > 0) return false;
  // An eighth of all samples is never slight.
  const double unknowns = problem.Unknowns(1);
  const double guard =
      std::clamp(problem.mass() / 8 - unknowns - 2, 0.0, rules.slight_mass * unknowns);
  const double least =
      problem.noise().LeastMass(unknowns, problem.grouping().labels_per_sample() * guard);
  return std::any_of(candidate.parts.begin(), candidate.parts.end(),
                     [&](const Part& part) { return part.mass < least; });
}

int CountPopulations(const Problem& problem, const Candidate& candidate) {
  Eigen::ArrayXi labels = Eigen::ArrayXi::LinSpaced(candidate.size(), 0, candidate.size() - 1);
  int count = candidate.size();
  for (int k = 0; k < candidate.size(); ++k) {
    for (int j = 0; j < k; ++j) {
      if (labels[j] == labels[k] || !AreAlike(problem, candidate.parts[j], candidate.parts[k]))
        continue;
      labels = (labels == int{labels[k]}).select(int{labels[j]}, labels);
      --count;
    }
  }
  return count;
}

std::optional<Defect> FindDefect(const Problem& problem, const Rules& rules,
                                 const Candidate& candidate) {
  if (candidate.size() == 1 && candidate.noise == &problem.noise() &&
      candidate.outliers.weight == 0)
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
    if (problem.noise().allows_outliers() && parts[k].spread.variance > rules.broad_variance &&
        Signal(problem, candidate, k) < kSignificance * PredictionError(problem, parts[k])) {
      return Defect{Defect::kEmpty, k};
    }
    for (const int other : order) {
      if (parts[other].mass >= parts[k].mass && other != k &&
          AreAlike(problem, parts[k], parts[other]))
        return Defect{Defect::kAlike, k, other};
    }
  }
  return std::nullopt;
}

OutlierCounts CountOutliers(const Problem& problem, const Candidate& candidate) {
  if (candidate.outliers.weight == 0) return {};
  const Array deviations = NoiseModelOf(problem, candidate).Variances().cwiseSqrt();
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
