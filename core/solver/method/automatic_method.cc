#include "core/solver/method/automatic_method.h"

#include <algorithm>
#include <utility>

#include "core/model/matching.h"
#include "core/model/prior.h"
#include "core/samples/screening.h"
#include "core/solver/em/em.h"
#include "core/solver/judge/judge.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

// Each subsample that leaves doubt is followed by one this many times as large.
constexpr int64_t kGrowth = 4;
// The search leaves out designs this many times the usual size. They join in the last refinement,
// unless they then turn out to be outliers.
constexpr double kSuspectSize = 20;
// A fit whose predictions are off by more than this share is no better than a fresh start.
constexpr double kUsefulError = 0.25;

// Weights tell what matters more, but no sample is more than one observation. A few heavy ones
// would otherwise make a component, so the score cuts them to the mean.
Samples Levelled(const Samples& samples) {
  if (!samples.has(&SampleBlock::weights)) return samples;
  const Vector weights = Weights(samples.Unshared());
  const Vector cut = weights.cwiseMin(weights.mean());
  const Vector scaled = cut * (weights.sum() / cut.sum());
  return samples.WithArray(&SampleBlock::weights, {scaled.begin(), scaled.end()});
}

class AutomaticMethod {
 public:
  AutomaticMethod(const Kind& kind, const Samples& samples, const FitOptions& options,
                  const Monitor& monitor)
      : kind_(kind),
        samples_(samples),
        options_(options),
        monitor_(monitor),
        given_(GivenComponents(options)),
        noise_(NoisesFor(options.family).front()->start()),
        rules_(kind.RulesFor(samples, options)),
        tame_(IsCostly(samples) ? samples : Tamed(samples)),
        searched_(kind.Subsample(rules_.plain ? tame_ : Levelled(tame_), tame_.count())) {}

  Entrant Run(const Mixture* start) const {
    Facts facts = FactsOnSamples(kind_, samples_, options_);
    const bool too_few = facts.samples < facts.least_samples;
    std::optional<Outcome> outcome;
    if (too_few && !options_.ridge) outcome = kind_.Shrunken(samples_, options_, monitor_);
    if (start != nullptr && !Suits(*start)) start = nullptr;
    if (!too_few && start != nullptr) outcome = Resume(*start);
    if (!outcome)
      outcome = SearchAndRefine(start == nullptr ? std::nullopt : std::optional(*start));
    std::optional<Outcome> shrunken;
    if (!too_few && WantsRidge(*outcome)) shrunken = kind_.Shrunken(samples_, options_, monitor_);
    if (monitor_.IsCancelled()) return {};
    if (shrunken && RowOf(shrunken->problem, shrunken->candidate).log_evidence <
                        RowOf(outcome->problem, outcome->candidate).log_evidence)
      shrunken.reset();

    Outcome few = OnFewSamples(kind_, shrunken ? *shrunken : *outcome);
    facts.freer = FitFreerNoise(few);
    outcome->freer = facts.freer.worth > 0 ? few.freer : std::nullopt;
    outcome->overdispersed =
        facts.freer.worth > kClearGain && &few.freer->noise->start() != &noise_;
    TestWeights(few, facts);
    Entrant entrant = Present(kind_, shrunken ? *shrunken : *outcome);
    if (facts.freer.worth > kClearGain) CoverFreerFit(few, entrant.estimate.mixture);
    entrant.facts = std::move(facts);
    // A ridge improves the predictions, but not what the samples determine.
    Examine(kind_, *outcome, entrant);
    if (shrunken) {
      entrant.facts.parts[0].lacks_rank = false;
      shrunken->selection = std::move(outcome->selection);
    }
    SetScores(shrunken ? *shrunken : *outcome, few.problem.count(), entrant);
    return entrant;
  }

 private:
  // Whether a fit of these samples can start from this mixture.
  bool Suits(const Mixture& start) const {
    return &NoiseOf(start.family).start() == &noise_ &&
           std::ssize(start.components[0].gate) == samples_.gate_count();
  }

  Samples Tamed(const Samples& samples) const {
    return Without(samples, kind_.FindWild(samples, kSuspectSize));
  }

  int64_t FirstSubsampleSize() const {
    return kind_.FirstSubsample(samples_, AssumedUnknowns(samples_.shape(), options_));
  }

  // Coordinates that come from all samples hold for each subsample.
  Problem ProblemFor(int64_t size, const std::optional<Problem>& smaller = std::nullopt) const {
    Samples part = size < searched_.count() ? kind_.Subsample(searched_, size) : searched_;
    if (IsCostly(samples_)) part = Tamed(part);
    const Basics basics{&noise_, options_.intercept};
    if (options_.ridge.value_or(0) > 0)
      return {part, RoundCoordinates(part, basics, kind_.whitening())};
    if (smaller && smaller->coordinates().of_all) return smaller->With(part);
    return {part, WhiteCoordinates(searched_, part, basics, kind_.whitening())};
  }

  Rules SearchRules(const Problem& problem) const {
    Rules rules = kind_.RulesFor(problem.samples(), options_);
    rules.last_tolerance = rules_.last_tolerance;
    if (!noise_.allows_outliers()) rules.outliers = OutlierMode::kOff;
    rules.prior = noise_.Prior(rules.plain ? kVaguePrecision : kWeakPrecision);
    if (!options_.rank.empty())
      rules.highest_rank = *std::max_element(options_.rank.begin(), options_.rank.end());
    if (options_.ridge.value_or(0) > 0) rules.ridge = *options_.ridge / problem.ridge_unit();
    // So few samples could be fitted exactly, whatever they are.
    if (!options_.ridge && problem.mass() < LeastMass(problem, rules, 1))
      rules.least_variance = 0.5;
    rules.monitor = monitor_;
    return rules;
  }

  void MoveTo(const Samples& samples, Outcome& outcome) const {
    const Problem all = outcome.problem.With(samples);
    outcome.rules.ridge *= outcome.problem.weight_unit() / all.weight_unit();
    outcome.problem = all;
    outcome.candidate.residuals.resize(0, 0);
  }

  // Refines on all samples, which the outcome has not met before. False if they call for a search:
  // they hold a component that it lacks, or it has one to spare.
  bool FinishWithoutSearch(Outcome& outcome) const {
    const double seen =
        static_cast<double>(outcome.searched_count) / static_cast<double>(samples_.count());
    MoveTo(samples_, outcome);
    const Problem& problem = outcome.problem;
    OpenOutlierClass(problem, outcome.rules, outcome.candidate);
    const double least = LeastMass(problem, outcome.rules, 1);
    const double strays = CountOutliers(problem, outcome.candidate).all;
    // If the search had plenty of them and found no component, a larger one will find none either.
    if (outcome.candidate.size() != given_ && strays >= std::max(least, 1e-4 * problem.mass()) &&
        strays * seen <= 10 * least)
      return false;
    Finish(options_, outcome);
    const std::optional<Defect> defect = FindDefect(problem, outcome.rules, outcome.candidate);
    return (!defect || (defect->kind == Defect::kAlike && rules_.plain)) && !HidesAPart(outcome);
  }

  // Sets the outcome's hidden spreads, and returns whether there is one. A part without noise to
  // speak of has no room for two, and with K given nobody asks.
  bool HidesAPart(Outcome& outcome) const {
    outcome.hidden_spreads.clear();
    if (given_ || IsSharp(outcome.problem, outcome.candidate)) return false;
    for (int k = 0; k < outcome.candidate.size(); ++k)
      outcome.hidden_spreads.push_back(kind_.HiddenSpread(outcome.problem, outcome.candidate, k));
    return *std::max_element(outcome.hidden_spreads.begin(), outcome.hidden_spreads.end()) > 0;
  }

  // Refines the start on all samples. Nothing if they call for a search.
  std::optional<Outcome> Resume(const Mixture& start) const {
    const auto count = static_cast<int>(start.components.size());
    if (count != given_.value_or(count)) return std::nullopt;
    const Problem problem = ProblemFor(FirstSubsampleSize());
    Outcome outcome{problem, SearchRules(problem), FromMixture(problem, start)};
    if (options_.family || rules_.plain)
      SetNoise(*NoisesFor(options_.family).front(), outcome.candidate);
    const std::vector<Part> before = outcome.candidate.parts;
    if (!FinishWithoutSearch(outcome)) return std::nullopt;
    for (int k = 0; k < count; ++k) {
      // A part that has taken in a stranger's samples is broader than its scatter allows.
      const Part& part = outcome.candidate.parts[k];
      if (part.spread.variance > (1.2 + 6 / std::sqrt(part.mass)) * before[k].spread.variance)
        return std::nullopt;
    }
    // Only a search can find a stranger in one broad part, or where no outlier class shows it.
    const bool may_hide = !given_ && (count == 1 || !noise_.allows_outliers()) &&
                          !IsSharp(outcome.problem, outcome.candidate);
    if (may_hide || WorstPredictionError(outcome.problem, outcome.candidate) > kUsefulError)
      return std::nullopt;
    return outcome;
  }

  Outcome SearchOn(const Problem& problem, bool thorough, const std::optional<Mixture>& incumbent,
                   bool& settled) const {
    Board board(problem, SearchRules(problem), given_,
                HardlyTellsComponents(samples_, noise_) ? 2 : kMaxComponents);
    std::vector<Proposer> proposers = {ProposeRivals};
    if (incumbent && std::ssize(incumbent->components) <= board.most_parts()) {
      Candidate start = FromMixture(problem, *incumbent);
      SetNoise(noise_, start);
      proposers.emplace_back([start](const Board&, Queue& queue) {
        queue.Add({"incumbent", start.size(), [&start](Attempt&) { return start; }});
      });
    }
    for (Proposer& own : kind_.Proposers(thorough)) proposers.push_back(std::move(own));
    Search(proposers, options_.seed, board);
    Outcome outcome = Choose(board);
    outcome.searched_count = problem.count();
    const Candidate& chosen = outcome.candidate;
    settled = !outcome.rival && chosen.size() >= given_.value_or(1) &&
              ((IsSharp(problem, chosen) && chosen.outliers.weight < kMostOutlierWeight) ||
               (!thorough && kind_.Settles(board, outcome)));
    return outcome;
  }

  Outcome SearchAndRefine(std::optional<Mixture> incumbent) const {
    std::optional<Problem> smaller;
    for (int64_t size = FirstSubsampleSize();; size *= kGrowth) {
      const bool last = 2 * size > searched_.count() || monitor_.IsCancelled();
      smaller = ProblemFor(last ? searched_.count() : size, smaller);
      bool settled = false;
      Outcome outcome = SearchOn(*smaller, last, incumbent, settled);
      if (last) {
        if (!outcome.problem.samples().Is(samples_)) {
          MoveTo(samples_, outcome);
          OpenOutlierClass(outcome.problem, outcome.rules, outcome.candidate);
        }
        Finish(options_, outcome);
        HidesAPart(outcome);
        return outcome;
      }
      if (settled && FinishWithoutSearch(outcome)) return outcome;
      incumbent.reset();
      if (WorstPredictionError(outcome.problem, outcome.candidate) <= kUsefulError)
        incumbent = ToMixture(outcome.problem, outcome.candidate);
    }
  }

  // Whether a ridge has a chance: the samples are few for the matrix, and its predictions are rough
  // or rest on a prior that was only guessed. A plain fit is the maximum of the likelihood.
  bool WantsRidge(const Outcome& outcome) const {
    const Problem& problem = outcome.problem;
    return !options_.ridge && !rules_.plain && NoisesFor(options_.family).front() == &noise_ &&
           outcome.candidate.size() == 1 &&
           !CountOutliers(problem, outcome.candidate).are_gross() &&
           CountSamples(samples_) < 10 * static_cast<double>(samples_.shape().size()) &&
           (outcome.rules.prior > 0 || WorstPredictionError(problem, outcome.candidate) > 0.2);
  }

  // Where freer noise would move a matrix, its error is widened to reach there.
  static void CoverFreerFit(const Outcome& few, Mixture& mixture) {
    const Mixture before = ToMixture(few.problem, few.candidate);
    const Mixture after = ToMixture(few.problem, *few.freer);
    for (size_t k = 0; k < mixture.components.size(); ++k) {
      Component& own = mixture.components[k];
      CoverError(std::hypot(own.relative_error.value_or(0) * own.Norm(),
                            Distance(before.components[k], Nearest(before.components[k], after))),
                 own);
    }
  }

  // The evidence is always that of the tame samples with levelled weights. With K open it is the
  // chosen row's, which the last refinement may have raised. The freer noise has been fitted to
  // `examined` samples.
  void SetScores(Outcome& outcome, int64_t examined, Entrant& entrant) const {
    Estimate& estimate = entrant.estimate;
    estimate.selection = std::move(outcome.selection);
    SelectionRow own = RowOf(outcome.problem, outcome.candidate);
    const bool shrunken = outcome.candidate.parts[0].occam.has_value();
    if (!shrunken && (tame_.count() < samples_.count() || samples_.has(&SampleBlock::weights))) {
      MoveTo(Levelled(tame_), outcome);
      FitNoise(outcome.problem, outcome.rules, 1, outcome.candidate);
      examined = 0;
      own.sample_count = tame_.count();
      own.log_evidence = RowOf(outcome.problem, outcome.candidate).log_evidence;
    }
    if (!given_ && outcome.freer) {
      const Trait freer =
          examined == own.sample_count ? entrant.facts.freer : FitFreerNoise(outcome);
      own.log_evidence += freer.worth;
      if (freer.worth > 0) own.noise = entrant.facts.freer.name = freer.name;
      entrant.facts.freer.worth = std::max(entrant.facts.freer.worth, freer.worth);
    }
    for (SelectionRow& row : estimate.selection) {
      if (row.components != own.components || row.sample_count != own.sample_count) continue;
      if (row.log_evidence > own.log_evidence && !shrunken) {
        own.log_evidence = row.log_evidence;
        own.noise = row.noise;
      }
      row = own;
    }
    if (shrunken && !given_ &&
        (estimate.selection.empty() || estimate.selection[0].sample_count != own.sample_count))
      estimate.selection = {own};
    estimate.log_evidence = own.log_evidence;
  }

  const Kind& kind_;
  const Samples& samples_;
  const FitOptions& options_;
  const Monitor& monitor_;
  const std::optional<int> given_;
  const Noise& noise_;  // Of the search, which leaves the shape of the noise for later.
  const Rules rules_;
  const Samples tame_;
  const Samples searched_;
};

}  // namespace

Entrant FitAutomatically(const Kind& kind, const Samples& samples, const Mixture* start,
                         const FitOptions& options, const Monitor& monitor) {
  return AutomaticMethod(kind, samples, options, monitor).Run(start);
}

Entrant Kind::Fit(const Samples& samples, const Mixture* start, const FitOptions& options,
                  const Monitor& monitor) const {
  return FitAutomatically(*this, samples, start, options, monitor);
}

}  // namespace mixsense
