// The shrunken fit, for when samples are scarce: one component, with the ridge and, unless it is
// given, the rank that predict best in five-fold cross-validation.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

#include "core/samples/threads.h"
#include "core/solver/designs/dense/curvature.h"
#include "core/solver/designs/dense/dense.h"
#include "core/solver/em/em.h"

namespace mixsense {
namespace {

constexpr int kFolds = 5;
// Above this many samples times entries, two of the folds tell the best ridge well enough.
constexpr int64_t kMostWorkForAllFolds = 5'000'000;
// The path falls by this factor, for at most this many steps.
constexpr double kRidgeFactor = 3;
constexpr int kPathLength = 24;
// It ends after two steps that lower the error by less than this share.
constexpr double kLeastFall = 1e-4;
// Another rank's path, and the last fit, start so many steps before the best ridge so far.
constexpr int kRunUp = 2;
// In samples times entries.
constexpr int64_t kMostFullRankWork = 20'000'000;

int64_t WorkOf(const Problem& problem) { return problem.count() * problem.shape().size(); }

struct Fold {
  Problem training;
  Problem held_out;
};

// Samples are dealt out in the order of their responses, so folds are alike and the order of the
// input does not matter.
std::vector<Fold> MakeFolds(const Problem& problem) {
  const Matrix trend = problem.Predict(problem.Correlate(problem.responses()), Precision::kDouble);
  const Matrix keys = GatherRows(problem.samples(), Beside(problem.responses(), trend));
  std::vector<int64_t> order(problem.count());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](int64_t a, int64_t b) {
    return std::tuple(keys(a, 0), keys(a, 1), a) < std::tuple(keys(b, 0), keys(b, 1), b);
  });
  const int64_t count = std::min<int64_t>(kFolds, problem.count());
  std::vector<int64_t> fold_of(problem.count());
  for (int64_t place = 0; place < problem.count(); ++place) fold_of[order[place]] = place % count;
  const int64_t used = WorkOf(problem) > kMostWorkForAllFolds ? 2 : count;
  std::vector<Fold> folds;
  for (int64_t fold = 0; fold < used && count > 1; ++fold) {
    std::vector<int64_t> positions[2];
    for (int64_t i = 0; i < problem.count(); ++i)
      positions[fold_of[i] == fold ? 1 : 0].push_back(i);
    folds.push_back({problem.With(problem.samples().Select(positions[0])),
                     problem.With(problem.samples().Select(positions[1]))});
  }
  return folds;
}

// The direction in which a fit first grows as the ridge falls.
Matrix FirstDirection(const Problem& problem) {
  Vector deviations = problem.responses();
  if (problem.coordinates().intercept)
    deviations.array() -= problem.Sum(deviations) / problem.count();
  return problem.Correlate(deviations.cwiseProduct(problem.weights()))[0];
}

Candidate ZeroStart(const Problem& problem, int rank) {
  const Svd top = QuickSvd(FirstDirection(problem)).Truncated(rank);
  Candidate candidate{&problem.noise()};
  candidate.parts.push_back(
      {.matrix = {Orthonormalize(top.left), Vector::Zero(top.rank()), Orthonormalize(top.right)},
       .spread = problem.noise().First(1)});
  return candidate;
}

Rules RidgeRules(Rules rules, double ridge) {
  rules.plain = false;
  rules.outliers = OutlierMode::kOff;
  rules.fixed_ranks = true;
  rules.ridge = ridge;
  rules.least_variance = 1e-3;
  rules.corrects_variances = false;  // In the end the floor is the cross-validated variance.
  rules.tolerance = 1e-4;
  rules.max_iterations = 4;  // Each ridge starts from the last one's fit.
  return rules;
}

// The ridge that shrinks the first direction to a tenth.
double FirstRidge(const Problem& problem) {
  const Matrix direction = FirstDirection(problem);
  const double squares = problem.WeightedSum(
      problem.Predict(std::vector{direction}, Precision::kDouble).col(0).cwiseAbs2());
  return squares > 0 ? 9 * squares / direction.squaredNorm() : problem.mass();
}

double RidgeAt(double first, int step) { return first / std::pow(kRidgeFactor, step); }

struct PathBest {
  double error = HUGE_VAL;  // The mean deviance on held-out samples.
  int step = 0;
  int rank = 1;

  int start() const { return std::max(step - kRunUp, 0); }
};

PathBest WalkPath(const Problem& problem, const Rules& rules, const std::vector<Fold>& folds,
                  double first, int from, int rank, const Monitor& monitor) {
  std::vector<Candidate> fits;
  fits.reserve(folds.size());
  double held = 0;
  for (const Fold& fold : folds) held += fold.held_out.mass() * fold.held_out.weight_unit();
  for (const Fold& fold : folds) fits.push_back(ZeroStart(fold.training, rank));
  PathBest best{.rank = rank};
  int idle = 0;
  for (int step = from; step < kPathLength && !folds.empty() && !monitor.IsCancelled(); ++step) {
    Vector errors(folds.size());
    ForEachTask(problem.samples(), errors.size(), [&](int64_t f) {
      const double share = folds[f].training.mass() / problem.mass();
      RunEm(folds[f].training, RidgeRules(rules, RidgeAt(first, step) * share), fits[f]);
      const Problem& held_out = folds[f].held_out;
      const Matrix residuals = ResidualsOf(held_out, fits[f].parts);
      const Spread& spread = fits[f].parts[0].spread;
      errors[f] = held_out.WeightedSum(problem.noise().Deviances(
                      RunOf(held_out.observed(), residuals, 0, 0, residuals.rows()), spread)) *
                  spread.variance * held_out.weight_unit();
    });
    const double error = errors.sum() / held;
    monitor.Report({"ridge", step, std::sqrt(error) * problem.coordinates().frame.scale});
    idle = error < (1 - kLeastFall) * best.error ? 0 : idle + 1;
    if (error < best.error) best = {error, step, rank};
    if (error > 1.02 * best.error || idle == 2) break;
  }
  return best;
}

// The ridge is a Gaussian prior, so Laplace's method integrates the matrix out:
//   -ridge |W|^2 / (2 variance) - log det(I + H / ridge) / 2.
double RidgeOccam(const Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const double ridge = outcome.rules.ridge;
  std::vector<Part> parts = outcome.candidate.parts;
  MeasureCurvatures(problem, DemandOf(problem, outcome.rules, outcome.candidate).weights, {0},
                    ridge, 0, parts);
  const Curvature& curvature = *parts[0].curvature;
  const auto unknowns =
      static_cast<double>(DegreesOfFreedom(problem.shape(), parts[0].matrix.rank()));
  // The intercept and the directions that leave the matrix alone have the curvature of the mass.
  const double others = static_cast<double>(curvature.tangent.size()) - unknowns - 1;
  const double volume =
      curvature.factor ? curvature.factor->LogDeterminant() - unknowns * std::log(ridge) -
                             others * std::log(curvature.mass + ridge) - std::log(curvature.mass)
                       : std::min(unknowns, problem.mass()) * std::log1p(curvature.mass / ridge);
  return -(ridge * parts[0].matrix.values.squaredNorm() / parts[0].spread.variance + volume) / 2;
}

}  // namespace

// Its noise level is the cross-validated one.
std::optional<Outcome> DenseDesigns::Shrunken(const Samples& samples, const FitOptions& options,
                                              const Monitor& monitor) const {
  const Noise& noise = *NoisesFor(options.family).front();
  const Problem problem(
      samples, RoundCoordinates(samples, {&noise.start(), options.intercept}, whitening()));
  const Rules rules = RulesFor(samples, options);
  const std::vector<Fold> folds = MakeFolds(problem);
  const std::optional<int> rank =
      options.rank.empty() ? std::nullopt : std::optional(options.rank[0]);
  const auto full = static_cast<int>(std::min(problem.shape().rows, problem.shape().cols));
  const double first = FirstRidge(problem);
  PathBest best = WalkPath(problem, rules, folds, first, 0, rank.value_or(1), monitor);
  while (!rank && best.rank < full) {
    const PathBest next =
        WalkPath(problem, rules, folds, first, best.start(), best.rank + 1, monitor);
    // A higher rank must earn its place by more than the folds' own scatter.
    if (!(next.error < 0.99 * best.error)) break;
    best = next;
  }
  // The matrix may have no low rank at all.
  if (!rank && best.rank + 1 < full && WorkOf(problem) < kMostFullRankWork) {
    if (const PathBest whole = WalkPath(problem, rules, folds, first,
                                        std::max(best.start() - kRunUp, 0), full, monitor);
        whole.error < best.error)
      best = whole;
  }
  Outcome outcome{problem, rules, ZeroStart(problem, best.rank)};
  for (int step = best.start(); step <= best.step; ++step) {
    outcome.rules = RidgeRules(rules, RidgeAt(first, step));
    if (step == best.step) {
      outcome.rules.least_variance = std::isfinite(best.error) ? std::max(best.error, 1e-12) : 1;
      outcome.rules.tolerance =
          std::clamp(1e-10 * static_cast<double>(WorkOf(problem)), 1e-7, 5e-3);
      outcome.rules.max_iterations = 200;
      outcome.rules.stage = "refine";
      outcome.rules.monitor = monitor;
    }
    RunEm(problem, outcome.rules, outcome.candidate);
  }
  outcome.candidate.parts[0].occam = RidgeOccam(outcome);
  SetNoise(noise, outcome.candidate);
  Evaluate(problem, outcome.candidate);
  return outcome;
}

}  // namespace mixsense
