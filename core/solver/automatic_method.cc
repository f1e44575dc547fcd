#include "core/solver/automatic_method.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "core/solver/diagnose/report.h"
#include "core/solver/em.h"
#include "core/solver/ridge.h"
#include "core/solver/search/matrix_search.h"
#include "core/solver/search/moves.h"
#include "core/solver/search/subspace_search.h"
#include "core/solver/search/vector_search.h"
#include "core/solver/select/contest.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/ranks.h"
#include "core/solver/select/selection.h"
#include "core/solver/select/ties.h"

namespace mixsense {
namespace {

// Each subsample that fails is followed by one this many times as large.
constexpr int64_t kGrowth = 4;

// Enough samples for the search to be quick and sure if the noise is low; more if they are cheap.
int64_t FirstSubsampleSize(const Samples& samples, const FitOptions& options) {
  const Shape shape = samples.shape();
  const double unknowns = AssumedUnknowns(shape, options);
  // Designs u v' are small, and each tells less than a dense one.
  if (!samples.design().is_dense()) return std::max<int64_t>(20'000, std::lround(30 * unknowns));
  if (shape.is_vector()) return std::max<int64_t>(2000, std::lround(30 * unknowns));
  return std::max<int64_t>(8'000'000 / shape.size(), std::lround(4.5 * unknowns));
}

Problem ProblemFor(const Samples& all, const Samples& part, const FitOptions& options) {
  return {part, options.ridge.value_or(0) > 0 ? RoundCoordinates(part, options.intercept)
                                              : WhiteCoordinates(all, part, options.intercept)};
}

Rules SearchRules(const Problem& problem, const FitOptions& options, const Monitor& monitor) {
  Rules rules;
  rules.outliers = options.outliers;
  if (problem.is_vector()) {
    rules.tolerance = 1e-7 * problem.mass();
    rules.max_iterations = 150;
  } else if (rules.outliers == OutlierMode::kAuto) {
    rules.outliers = OutlierMode::kOn;  // The class holds the components that are not found yet.
  }
  if (!options.rank.empty()) {
    rules.highest_rank = *std::max_element(options.rank.begin(), options.rank.end());
  }
  if (options.ridge.value_or(0) > 0) rules.ridge = *options.ridge / RidgeUnit(problem);
  // So few samples could be fitted exactly, whatever they are.
  if (!problem.is_dense() && problem.mass() < LeastMass(problem, rules, 1))
    rules.least_variance = 0.5;
  rules.tied = HasHeavyTies(problem);
  rules.monitor = monitor;
  return rules;
}

// Whether more samples would only sharpen this outcome, and not change its structure.
bool IsSettled(const Contest& contest, const Outcome& outcome) {
  const Candidate& candidate = outcome.candidate;
  if (outcome.rival || candidate.size() < contest.given().value_or(1)) return false;
  if (IsSharp(outcome.problem, candidate) && candidate.outliers.weight < kMostOutlierWeight)
    return true;
  if (!contest.given()) return false;
  return outcome.problem.is_vector() ? WorstPredictionError(outcome) < 0.2 : IsDetermined(contest);
}

// Evaluates the candidate with the outlier class open, and tells whether the samples that fall to
// it are enough for a component that could still be added.
bool LeavesRoom(const FitOptions& options, Outcome& outcome) {
  OpenOutlierClass(outcome.problem, outcome.rules, outcome.candidate);
  return outcome.candidate.size() != GivenComponents(options) &&
         outcome.candidate.outliers.weight * outcome.problem.mass() >=
             LeastMass(outcome.problem, outcome.rules, 1);
}

// Polishes on the outcome's samples, which it has not met before. False if they call for a search:
// they hold a component that it lacks, or it has one to spare.
bool FinishWithoutSearch(const FitOptions& options, Outcome& outcome) {
  if (LeavesRoom(options, outcome)) return false;
  Finish(options, outcome);
  const std::optional<Defect> defect =
      FindDefect(outcome.problem, outcome.rules, outcome.candidate);
  return !defect || (defect->kind == Defect::kDuplicate && outcome.problem.is_vector() &&
                     GivenComponents(options));
}

void MoveToAll(const Samples& samples, Outcome& outcome) {
  const Problem all = outcome.problem.With(samples);
  outcome.rules.ridge *= outcome.problem.weight_unit() / all.weight_unit();
  outcome.problem = all;
  outcome.candidate.residuals.resize(0, 0);
}

// Polishes the start on all samples. Nothing if they call for a search.
std::optional<Outcome> Resume(const Samples& samples, const Mixture& start,
                              const FitOptions& options, const Monitor& monitor) {
  const auto count = static_cast<int>(start.components.size());
  if (count != GivenComponents(options).value_or(count)) return std::nullopt;
  const Problem problem =
      ProblemFor(samples, samples.Spread(FirstSubsampleSize(samples, options)), options);
  Outcome outcome{problem, SearchRules(problem, options, monitor), FromMixture(problem, start)};
  const std::vector<Part> before = outcome.candidate.parts;
  MoveToAll(samples, outcome);
  if (!FinishWithoutSearch(options, outcome)) return std::nullopt;
  for (int k = 0; k < count; ++k) {
    // A part that has taken in a stranger's samples is broader than its scatter allows.
    const Part& part = outcome.candidate.parts[k];
    if (part.variance > (1.2 + 6 / std::sqrt(part.mass)) * before[k].variance) return std::nullopt;
  }
  const bool lone_and_broad =
      count == 1 && !GivenComponents(options) && !IsSharp(outcome.problem, outcome.candidate);
  if (lone_and_broad || WorstPredictionError(outcome) > 0.25) return std::nullopt;
  return outcome;
}

void Search(const std::optional<Mixture>& incumbent, bool thorough, Random& random,
            Contest& contest) {
  if (incumbent && static_cast<int>(incumbent->components.size()) <= contest.most_parts()) {
    contest.Try(FromMixture(contest.problem(), *incumbent));
  }
  if (contest.problem().is_vector()) {
    SearchVectors(random, contest);
    return;
  }
  if (contest.problem().affords_matrices()) SearchMatrices(thorough, random, contest);
  if (!contest.problem().is_dense()) SearchSubspaces(random, contest);
}

Outcome SearchAndPolish(const Samples& samples, std::optional<Mixture> incumbent,
                        const FitOptions& options, const Monitor& monitor) {
  Random random(options.seed);
  for (int64_t size = FirstSubsampleSize(samples, options);; size *= kGrowth) {
    const bool last = 2 * size > samples.count() || monitor.IsCancelled();
    const Problem problem = ProblemFor(samples, last ? samples : samples.Spread(size), options);
    Contest contest(problem, SearchRules(problem, options, monitor), GivenComponents(options));
    Search(incumbent, last, random, contest);
    Outcome outcome = Choose(contest);
    if (const std::optional<double> floor = FloorAgainstTies(contest, outcome.candidate)) {
      Rules rules = contest.rules();
      rules.least_variance = *floor;
      contest = Contest(problem, rules, contest.given());
      Search(incumbent, last, random, contest);
      outcome = Choose(contest);
      // A lone component has no way to collapse.
      if (outcome.candidate.size() == 1) outcome.rules.least_variance = 0;
    }
    if (last) {
      Finish(options, outcome);
      return outcome;
    }
    incumbent.reset();
    if (IsSettled(contest, outcome)) {
      MoveToAll(samples, outcome);
      if (FinishWithoutSearch(options, outcome)) return outcome;
      size = samples.count();
    } else if (!problem.is_vector() && WorstPredictionError(outcome) > 0.25) {
      continue;  // What too few samples gave is no better than a fresh start.
    }
    incumbent = ToMixture(outcome.problem, outcome.candidate);
  }
}

// Whether a ridge is likely to predict better. A table with K given gets the plain maximum
// likelihood as long as there is one.
bool WantsRidge(const Outcome& outcome, const FitOptions& options) {
  const Problem& problem = outcome.problem;
  if (!problem.is_dense()) return false;  // Their polish shrinks.
  if (options.ridge || outcome.candidate.size() > 1 || outcome.candidate.outliers.weight > 0)
    return false;
  if (problem.is_vector() && GivenComponents(options)) return false;
  return problem.count() < 10 * problem.samples().shape().size() &&
         WorstPredictionError(outcome) > 0.2;
}

}  // namespace

void Finish(const FitOptions& options, Outcome& outcome) {
  const Problem& problem = outcome.problem;
  Rules& rules = outcome.rules;
  rules.outliers = options.outliers;
  rules.stage = "polish";
  // Cheap steps go on to many digits; costly ones stop within a few percent of the noise's error.
  const auto entries = static_cast<double>(problem.count() * problem.samples().shape().size());
  rules.tolerance = problem.is_dense() ? std::clamp(entries * 2e-12, 1e-11, 2e-3) : 5e-4;
  rules.max_iterations = options.max_iterations.value_or(problem.is_vector() ? 3000 : 300);
  if (!options.rank.empty()) {
    ImposeRanks(problem, options.rank, outcome.candidate);
    rules.fixed_ranks = true;
  }
  Candidate& candidate = outcome.candidate;
  if (candidate.residuals.cols() == 0) Evaluate(problem, candidate);
  if (rules.outliers == OutlierMode::kOn ||
      (candidate.outliers.weight > 0 && HasGrossOutliers(problem, candidate))) {
    Settle(problem, rules, candidate);
  } else {
    SetOutlierWeight(0, candidate);
    Polish(problem, rules, candidate);
  }
}

FitResult FitAutomatically(const Samples& samples, const Mixture* start, const FitOptions& options,
                           const Monitor& monitor) {
  std::optional<Verdict> verdict = JudgeSampleCount(samples, options);
  std::optional<Outcome> outcome;
  if (!verdict && start != nullptr) outcome = Resume(samples, *start, options, monitor);
  if (!outcome && (!verdict || options.ridge || !samples.design().is_dense())) {
    outcome = SearchAndPolish(samples, start == nullptr ? std::nullopt : std::optional(*start),
                              options, monitor);
  }
  if (monitor.IsCancelled()) return {};
  if (!verdict) verdict = Judge(*outcome, options);
  const std::vector<Finding> findings =
      outcome ? WarnOfSamples(outcome->problem, options) : std::vector<Finding>();
  if (!outcome || WantsRidge(*outcome, options)) {
    const std::optional<int> rank =
        options.rank.empty() ? std::nullopt : std::optional(options.rank[0]);
    Outcome shrunken = FitShrunken(samples, options.intercept, rank, monitor);
    if (outcome) {
      shrunken.selection = std::move(outcome->selection);
      shrunken.rival = std::move(outcome->rival);
    }
    outcome = std::move(shrunken);
  }
  FitResult result = Report(*std::move(outcome), *verdict, options);
  for (const Finding& finding : findings) result.estimate.Add(finding);
  return result;
}

}  // namespace mixsense
