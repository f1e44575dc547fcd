#include "core/solver/diagnose/model_findings.h"

#include <algorithm>
#include <cmath>
#include <string>

#include "absl/strings/str_cat.h"
#include "core/solver/diagnose/sample_findings.h"
#include "core/solver/diagnose/uncertainty.h"
#include "core/solver/em.h"
#include "core/solver/select/free_noise.h"

namespace mixsense {
namespace {

// A finding needs odds of about a thousand to one.
constexpr double kClearGain = 7;

// Free noise moves a table's lines too. What that alone gains on a subsample is no sign of a
// misfit.
Candidate Refitted(const Problem& problem, Rules rules, Candidate candidate) {
  rules.monitor.on_progress = nullptr;
  rules.tolerance = 1e-3;
  rules.max_iterations = Rules().max_iterations;
  RunEm(problem, rules, candidate);
  return candidate;
}

void CheckNoise(const Problem& problem, const Candidate& candidate, const FitOptions& options,
                Estimate& estimate) {
  const FreeNoise free = FitFreeNoise(problem, candidate);
  if (free.gain < kClearGain) return;
  const Coordinates& coordinates = problem.coordinates();
  for (size_t k = 0; k < free.changes.size(); ++k) {
    Component& component = estimate.mixture.components[k];
    const double distance =
        coordinates.response_scale *
        coordinates.cols.Outward(coordinates.rows.Outward(free.changes[k]).transpose()).norm();
    CoverError(std::hypot(component.relative_error.value_or(0) * component.Norm(), distance),
               component);
  }
  if (free.shape == "fanning") {
    estimate.Add({.code = "noise_shape",
                  .text = absl::StrCat(
                      "The noise is fanning: its spread varies with ",
                      free.feature ? NameFeature(*free.feature, options) : "the prediction",
                      ". That does not make a component, but noise_sd and the standard errors "
                      "assume an even spread. Weights, or a transformed response, may fit better."),
                  .column = free.feature ? ColumnOf(*free.feature, options) : ""});
  } else if (free.shape != "heavy_tailed") {
    estimate.Add({.code = "noise_shape",
                  .text = absl::StrCat(
                      "The noise is ", free.shape == "skewed" ? "skewed" : "flatter than Gaussian",
                      ". That does not make a component, but intervals around a prediction are "
                      "rough. A transformed response may fit better.")});
  } else if (candidate.degrees_of_freedom == 0 && candidate.outliers.weight == 0) {
    estimate.Add({.code = "noise_shape",
                  .text = "The noise has heavier tails than Gaussian noise. Give --family student "
                          "for a more precise fit."});
  }
}

// The score test of a gate on each feature: do the responsibilities, less their mean, go with it?
void CheckWeights(const Problem& problem, const Candidate& candidate, const FitOptions& options,
                  Estimate& estimate) {
  if (candidate.size() == 1 || problem.observed().gates.cols() > 0) return;
  Matrix features = problem.Features();
  if (features.cols() == 0) return;
  const Grouping& grouping = problem.grouping();
  const Matrix& shares = candidate.posterior.responsibilities;
  const Vector votes = problem.votes().cwiseProduct(shares.rowwise().sum());
  features.rowwise() -=
      Total(problem.samples(), TransposeTimes(votes, features)).row(0) / problem.Sum(votes);
  Array strongest = Array::Zero(features.cols());
  for (int k = 0; k < candidate.size(); ++k) {
    const double mean =
        problem.Sum(problem.votes().cwiseProduct(shares.col(k))) / problem.Sum(votes);
    const Matrix scores =
        (problem.votes().cwiseProduct(shares.col(k)) - mean * votes).asDiagonal() * features;
    // A group is one draw, so its members' scores vary together.
    const Matrix together = grouping.empty()
                                ? Matrix(problem.counts().cwiseInverse().asDiagonal() * scores)
                                : grouping.ToMembers(grouping.SumByGroup(scores));
    const Array sums = Total(problem.samples(), scores.colwise().sum().transpose());
    const Array variances =
        Total(problem.samples(), scores.cwiseProduct(together).colwise().sum().transpose());
    // A feature that is balanced in every group leaves only rounding errors.
    const Array least =
        1e-12 * Total(problem.samples(), scores.colwise().squaredNorm().transpose());
    strongest = strongest.max(sums.square() / variances.max(least + 1e-300));
  }
  Eigen::Index feature = 0;
  if (strongest.maxCoeff(&feature) / 2 < kClearGain + std::log(candidate.size() * features.cols()))
    return;
  const std::string column = ColumnOf(feature, options);
  estimate.Add({.code = "weights_follow_feature",
                .text = absl::StrCat("Which component a sample is in depends on ",
                                     NameFeature(feature, options),
                                     ", and the fit assumes that it does not. Give --gate ",
                                     column.empty() ? "with that feature" : column,
                                     " to let the weights follow it."),
                .column = column});
}

}  // namespace

void CheckModel(const Outcome& outcome, const FitOptions& options, Estimate& estimate) {
  // So many samples show any misfit that matters, in a small share of the fit's time.
  const auto enough =
      static_cast<int64_t>(std::max(2000.0, 60'000 / (outcome.problem.Unknowns(1) + 9)));
  const bool whole = outcome.problem.count() <= enough;
  const Problem some =
      whole ? outcome.problem : outcome.problem.With(outcome.problem.samples().Spread(enough));
  Candidate candidate{outcome.candidate.parts, outcome.candidate.outliers, outcome.candidate.family,
                      outcome.candidate.degrees_of_freedom};
  Evaluate(some, candidate);
  if (outcome.rules.ridge == 0) {
    CheckNoise(
        some,
        whole || !some.plan().has_features ? candidate : Refitted(some, outcome.rules, candidate),
        options, estimate);
  }
  CheckWeights(some, candidate, options, estimate);
}

}  // namespace mixsense
