#include "core/solver/automatic_method.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "core/model/prior.h"
#include "core/solver/conversion.h"
#include "core/solver/diagnose/report.h"
#include "core/solver/diagnose/sample_findings.h"
#include "core/solver/em.h"
#include "core/solver/finish.h"
#include "core/solver/prepare/compacted.h"
#include "core/solver/prepare/wild_designs.h"
#include "core/solver/ridge.h"
#include "core/solver/search/attempt.h"
#include "core/solver/search/matrix_search.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/selection.h"

namespace mixsense {
namespace {

// Each subsample that fails is followed by one this many times as large.
constexpr int64_t kGrowth = 4;
// The search leaves out designs this many times the usual size. They join in the last refinement,
// unless they then turn out to be outliers.
constexpr double kSuspectSize = 20;

// Weights tell what matters more, but no sample is more than one observation. A few heavy ones
// would otherwise make a component, so the search cuts them to the mean.
Samples Levelled(const Samples& samples) {
  if (!samples.has(&SampleBlock::weights)) return samples;
  const Vector weights = Weights(samples.Unshared());
  const Vector cut = weights.cwiseMin(weights.mean());
  if (weights.maxCoeff() == weights.minCoeff()) return samples;
  const Vector scaled = cut * (weights.sum() / cut.sum());
  return samples.WithArray(&SampleBlock::weights, {scaled.begin(), scaled.end()});
}

class AutomaticMethod {
 public:
  AutomaticMethod(const Samples& samples, const FitOptions& options, const Monitor& monitor)
      : samples_(samples),
        options_(options),
        monitor_(monitor),
        plan_(PlanFor(samples.design())),
        given_(GivenComponents(options)),
        plain_(given_ && plan_.has_features),
        family_(HasNoiseLevel(options.family.value_or(Family::kGaussian)) ? Family::kGaussian
                                                                          : *options.family) {}

  FitResult Run(const Mixture* start) {
    std::optional<Verdict> verdict = JudgeSampleCount(samples_, options_);
    std::optional<Outcome> outcome;
    if (!verdict || options_.ridge || !plan_.needs_ridge) {
      searched_ = IsCostly(samples_) ? samples_ : Tamed(samples_);
      if (!plain_) searched_ = Levelled(searched_);
      if (start != nullptr && !Suits(*start)) start = nullptr;
      if (!verdict && start != nullptr) outcome = Resume(*start);
      if (!outcome)
        outcome = SearchAndRefine(start == nullptr ? std::nullopt : std::optional(*start));
    }
    if (monitor_.IsCancelled()) return {};
    if (!verdict) verdict = Judge(*outcome, options_);
    std::vector<Finding> findings =
        outcome ? FindingsOnDesigns(outcome->problem, options_) : std::vector<Finding>();
    if (!outcome || WantsRidge(*outcome)) {
      Outcome shrunken = FitShrunken(samples_, options_, monitor_);
      if (outcome) {
        shrunken.selection = std::move(outcome->selection);
        shrunken.rival = std::move(outcome->rival);
        shrunken.separable = outcome->separable;
      }
      outcome = std::move(shrunken);
    }
    if (monitor_.IsCancelled()) return {};
    FitResult result = Report(*std::move(outcome), *verdict, options_);
    for (Finding& finding : findings) result.estimate.Add(std::move(finding));
    return result;
  }

 private:
  // Whether a fit of these samples can start from this mixture.
  bool Suits(const Mixture& start) const {
    return (start.family == family_ || (HasNoiseLevel(start.family) && HasNoiseLevel(family_))) &&
           std::ssize(start.components[0].gate) == samples_.gate_count();
  }

  Samples Tamed(const Samples& samples) const {
    return plan_.has_lines
               ? samples
               : Without(samples, FindWildDesigns(samples, plan_.has_features, kSuspectSize));
  }

  // Enough samples for the search to be quick and sure if the noise is low; more if they are cheap.
  int64_t FirstSubsampleSize() const {
    return std::max<int64_t>(
        plan_.least_subsample,
        std::lround(plan_.subsample_per_unknown * AssumedUnknowns(samples_.shape(), options_)));
  }

  // Where steps are cheap, the coordinates come from all samples, so those of a `smaller` problem
  // hold.
  Problem ProblemFor(int64_t size, const std::optional<Problem>& smaller = std::nullopt) const {
    Samples part = searched_.Spread(size);
    if (IsCostly(samples_)) part = Tamed(part);
    if (plan_.cheap_steps && size < searched_.count()) part = Compacted(part);
    if (plan_.cheap_steps && smaller) return smaller->With(part);
    const Basics basics{family_, options_.intercept};
    return {part, options_.ridge.value_or(0) > 0
                      ? RoundCoordinates(part, basics, plan_.whitening)
                      : WhiteCoordinates(searched_, part, basics, plan_.whitening)};
  }

  Rules SearchRules(const Problem& problem) const {
    Rules rules;
    rules.outliers = options_.outliers;
    if (!problem.has_noise_level()) {
      rules.outliers = OutlierMode::kOff;
      rules.prior = plain_ ? kVaguePrecision : kWeakPrecision;
    }
    if (plan_.cheap_steps) {
      rules.tolerance = 1e-7 * problem.mass();
      rules.max_iterations = 150;
    } else if (rules.outliers == OutlierMode::kAuto) {
      rules.outliers = OutlierMode::kOn;  // The class holds the components that are not found yet.
    }
    if (!options_.rank.empty())
      rules.highest_rank = *std::max_element(options_.rank.begin(), options_.rank.end());
    if (options_.ridge.value_or(0) > 0) rules.ridge = *options_.ridge / RidgeUnit(problem);
    rules.least_variance = std::pow(problem.coordinates().ties.grid / 2, 2);
    // So few samples could be fitted exactly, whatever they are.
    if (!plan_.needs_ridge && problem.mass() < LeastMass(problem, rules, 1))
      rules.least_variance = 0.5;
    rules.plain = plain_;
    rules.monitor = monitor_;
    return rules;
  }

  // Whether more samples would only sharpen this outcome, and not change its structure.
  bool IsSettled(const Contest& contest, const Outcome& outcome) const {
    const Candidate& candidate = outcome.candidate;
    if (outcome.rival || candidate.size() < given_.value_or(1)) return false;
    if (IsSharp(outcome.problem, candidate) && candidate.outliers.weight < kMostOutlierWeight)
      return true;
    if (plain_) return WorstPredictionError(outcome) < 0.2;
    if (given_ || plan_.hidden_spread != nullptr) return IsDetermined(contest);
    // A component that so many samples for each unknown do not show differs from its neighbour by a
    // fraction of the noise.
    constexpr double kAmplePerUnknown = 2000;
    return outcome.problem.count() >=
               std::min(kAmplePerUnknown * outcome.problem.Unknowns(1), 30'000.0) &&
           plan_.cheap_steps;
  }

  void MoveToAll(Outcome& outcome) const {
    const Problem all = outcome.problem.With(samples_);
    outcome.rules.ridge *= outcome.problem.weight_unit() / all.weight_unit();
    outcome.problem = all;
    outcome.candidate.residuals.resize(0, 0);
    OpenOutlierClass(all, outcome.rules, outcome.candidate);
  }

  // Refines on all samples, which the outcome has not met before. False if they call for a search:
  // they hold a component that it lacks, or it has one to spare.
  bool FinishWithoutSearch(Outcome& outcome) const {
    const double seen =
        static_cast<double>(outcome.searched_count) / static_cast<double>(samples_.count());
    MoveToAll(outcome);
    const Problem& problem = outcome.problem;
    const double least = LeastMass(problem, outcome.rules, 1);
    const double strays = CountOutliers(problem, outcome.candidate).all;
    // If the search had plenty of them and found no component, a larger one will find none either.
    const bool were_searched = plan_.cheap_steps && strays * seen > 10 * least;
    if (outcome.candidate.size() != given_ && strays >= std::max(least, 1e-4 * problem.mass()) &&
        !were_searched)
      return false;
    Finish(options_, outcome);
    const std::optional<Defect> defect = FindDefect(problem, outcome.rules, outcome.candidate);
    return !defect || (defect->kind == Defect::kDuplicate && plain_);
  }

  // Sets the outcome's hidden spreads, and returns whether there is one. A part without noise to
  // speak of has no room for two, and with K given nobody asks.
  bool HidesAPart(Outcome& outcome) const {
    outcome.hidden_spreads.clear();
    if (given_ || plan_.hidden_spread == nullptr || IsSharp(outcome.problem, outcome.candidate))
      return false;
    for (int k = 0; k < outcome.candidate.size(); ++k)
      outcome.hidden_spreads.push_back(plan_.hidden_spread(outcome.problem, outcome.candidate, k));
    return *std::max_element(outcome.hidden_spreads.begin(), outcome.hidden_spreads.end()) > 0;
  }

  // Refines the start on all samples. Nothing if they call for a search.
  std::optional<Outcome> Resume(const Mixture& start) const {
    const auto count = static_cast<int>(start.components.size());
    if (count != given_.value_or(count)) return std::nullopt;
    const Problem problem = ProblemFor(FirstSubsampleSize());
    Outcome outcome{problem, SearchRules(problem), FromMixture(problem, start)};
    if (options_.family || plain_) SetFamily(options_.family.value_or(family_), outcome.candidate);
    const std::vector<Part> before = outcome.candidate.parts;
    if (!FinishWithoutSearch(outcome)) return std::nullopt;
    for (int k = 0; k < count; ++k) {
      // A part that has taken in a stranger's samples is broader than its scatter allows.
      const Part& part = outcome.candidate.parts[k];
      if (part.variance > (1.2 + 6 / std::sqrt(part.mass)) * before[k].variance)
        return std::nullopt;
    }
    // Only a search can tell whether a stranger hides in a broad part.
    const bool may_hide = !given_ && (count == 1 || !HasNoiseLevel(family_)) &&
                          !IsSharp(outcome.problem, outcome.candidate);
    if (may_hide || WorstPredictionError(outcome) > 0.25 || HidesAPart(outcome))
      return std::nullopt;
    return outcome;
  }

  Outcome SearchAndRefine(std::optional<Mixture> incumbent) const {
    Random random(options_.seed);
    std::optional<Problem> smaller;
    for (int64_t size = FirstSubsampleSize();; size *= kGrowth) {
      const bool last = 2 * size > searched_.count() || monitor_.IsCancelled();
      const Problem problem =
          ProblemFor(last ? searched_.count() : size, std::exchange(smaller, std::nullopt));
      Contest contest(problem, SearchRules(problem), given_,
                      HardlyTellsComponents(samples_, family_) ? 2 : kMaxComponents);
      if (incumbent && std::ssize(incumbent->components) <= contest.most_parts()) {
        Candidate start = FromMixture(problem, *incumbent);
        SetFamily(family_, start);
        Attempt(std::move(start), contest.rules(), contest);
      }
      for (const Search search : plan_.searches) search(last, random, contest);
      if (!given_ && problem.has_noise_level()) MergeOverlapping(contest);
      Outcome outcome = Choose(contest);
      outcome.searched_count = problem.count();
      if (last) {
        if (problem.count() < samples_.count() || (!plain_ && samples_.has(&SampleBlock::weights)))
          MoveToAll(outcome);
        Finish(options_, outcome);
        HidesAPart(outcome);
        return outcome;
      }
      incumbent.reset();
      smaller = problem;
      if (IsSettled(contest, outcome)) {
        if (FinishWithoutSearch(outcome) && !HidesAPart(outcome)) return outcome;
        if (!plan_.cheap_steps) size = searched_.count();
      } else if (!plan_.cheap_steps && WorstPredictionError(outcome) > 0.25) {
        continue;  // What too few samples gave is no better than a fresh start.
      }
      incumbent = ToMixture(outcome.problem, outcome.candidate);
    }
  }

  // Whether a ridge is likely to predict better. A plain fit is the maximum of the likelihood as
  // long as there is one.
  bool WantsRidge(const Outcome& outcome) const {
    const Problem& problem = outcome.problem;
    if (!plan_.needs_ridge || options_.ridge || plain_ || options_.family == Family::kStudent ||
        outcome.candidate.size() > 1 || CountOutliers(problem, outcome.candidate).are_gross()) {
      return false;
    }
    return CountSamples(samples_) < 10 * static_cast<double>(samples_.shape().size()) &&
           (!problem.has_noise_level() || WorstPredictionError(outcome) > 0.2);
  }

  const Samples& samples_;
  const FitOptions& options_;
  const Monitor& monitor_;
  const Plan plan_;
  const std::optional<int> given_;
  // A table with K given gets the maximum of the likelihood, as from other tools.
  const bool plain_;
  const Family family_;  // Of the search, which leaves the tails of noise for later.
  Samples searched_;
};

}  // namespace

FitResult FitAutomatically(const Samples& samples, const Mixture* start, const FitOptions& options,
                           const Monitor& monitor) {
  return AutomaticMethod(samples, options, monitor).Run(start);
}

}  // namespace mixsense
