#include "core/solver/finish.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "core/model/prior.h"
#include "core/solver/diagnose/separation.h"
#include "core/solver/diagnose/verdict.h"
#include "core/solver/em.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"
#include "core/solver/select/ranks.h"

namespace mixsense {
namespace {

// Rounds of EM on the noise alone that let two of its models be compared.
constexpr int kTailRounds = 12;

double LastTolerance(const Outcome& outcome) {
  const Problem& problem = outcome.problem;
  // Matrices that are lost in the noise gain nothing from more digits.
  if (!problem.plan().cheap_steps && outcome.rules.ridge == 0 &&
      WorstPredictionError(outcome) > 0.5)
    return Rules().tolerance;
  const auto entries = static_cast<double>(problem.count() * problem.samples().shape().size());
  return problem.plan().last_tolerance.value_or(std::clamp(entries * 2e-12, 1e-11, 2e-3));
}

// Whether Gaussian noise is in doubt: the residuals' fourth moment is two standard errors too high.
bool MayHaveHeavyTails(const Problem& problem, const Candidate& candidate) {
  if (CountOutliers(problem, candidate).all > 0) return true;
  double excess = 0;
  for (int k = 0; k < candidate.size(); ++k) {
    const auto squares =
        candidate.residuals.col(k).array().square() / candidate.parts[k].mean_square;
    excess += problem.WeightedSum(candidate.posterior.responsibilities.col(k).array() *
                                  (squares.square() - 3));
  }
  return excess > 2 * std::sqrt(24 * problem.mass());
}

// Tries each of `families`, with the outlier class and without as far as the rules allow, on the
// candidate's own residuals. The evidence chooses.
void ChooseTails(const std::vector<Family>& families, Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const Rules& rules = outcome.rules;
  const Candidate start = outcome.candidate;
  const bool keeps_family =
      std::count(families.begin(), families.end(), FamilyOf(problem, start)) > 0;
  double best = keeps_family ? LogEvidence(problem, start) : -HUGE_VAL;
  bool changed = false;
  for (const Family family : families) {
    for (const bool open : {false, true}) {
      if (rules.outliers == (open ? OutlierMode::kOff : OutlierMode::kOn)) continue;
      if (family == FamilyOf(problem, start) && open == (start.outliers.weight > 0)) continue;
      Candidate trial = start;
      SetFamily(family, trial);
      SetOutlierWeight(open ? std::max(trial.outliers.weight, 1e-3) : 0, trial);
      Evaluate(problem, trial);
      for (int round = 0; round < kTailRounds; ++round) UpdateNoise(problem, rules, trial);
      // Heavy tails must not stand in for a component that was missed.
      const bool admissible =
          !FindDefect(problem, rules, trial) && trial.outliers.weight < kMostOutlierWeight;
      const double evidence = admissible ? LogEvidence(problem, trial) : -1e300;
      if (!(evidence > best)) continue;
      best = evidence;
      outcome.candidate = std::move(trial);
      changed = true;
    }
  }
  if (changed) RunEm(problem, rules, outcome.candidate);
}

// The floor that rounded responses put under the variances is there against spikes. A lone Gaussian
// has none, and no spike accounts for every sample.
void LiftFloor(Outcome& outcome) {
  const Candidate& held = outcome.candidate;
  const auto at_floor = [&](const Part& part) {
    return part.variance == outcome.rules.least_variance;
  };
  if (!std::all_of(held.parts.begin(), held.parts.end(), at_floor) || held.outliers.weight > 0 ||
      held.degrees_of_freedom > 0 || outcome.problem.coordinates().ties.grid == 0)
    return;
  Rules rules = outcome.rules;
  rules.least_variance = 0;
  Candidate freed = held;
  RunEm(outcome.problem, rules, freed);
  const auto is_exact = [](const Part& part) { return part.variance < kNoiselessVariance; };
  if (freed.size() == 1 || (std::all_of(freed.parts.begin(), freed.parts.end(), is_exact) &&
                            !FindDefect(outcome.problem, rules, freed))) {
    outcome.rules = rules;
    outcome.candidate = std::move(freed);
  }
}

}  // namespace

void Finish(const FitOptions& options, Outcome& outcome) {
  const Problem& problem = outcome.problem;
  Rules& rules = outcome.rules;
  Candidate& candidate = outcome.candidate;
  if (problem.has_noise_level()) rules.outliers = options.outliers;
  rules.stage = "refine";
  rules.max_iterations = options.max_iterations.value_or(problem.plan().cheap_steps ? 3000 : 300);
  if (!options.rank.empty()) {
    ImposeRanks(problem, options.rank, candidate);
    rules.fixed_ranks = true;
  }
  if (candidate.residuals.cols() == 0) Evaluate(problem, candidate);
  rules.tolerance = LastTolerance(outcome);
  if (!problem.has_noise_level()) {
    rules.prior = kVaguePrecision;
    RunEm(problem, rules, candidate);
    if (outcome.separable = IsSeparable(problem, rules, candidate); !outcome.separable) return;
    rules.prior = kWeakPrecision;
    RunEm(problem, rules, candidate);
    return;
  }

  if (rules.outliers == OutlierMode::kOn ||
      (candidate.outliers.weight > 0 && KeepsOutlierClass(problem, rules, candidate))) {
    Settle(problem, rules, candidate);
  } else {
    SetOutlierWeight(0, candidate);
    RunEm(problem, rules, candidate);
  }
  if (options.family.value_or(FamilyOf(problem, candidate)) != FamilyOf(problem, candidate)) {
    ChooseTails({*options.family}, outcome);
  } else if (!options.family && !rules.plain && !HasNoiselessPart(candidate) &&
             !rules.monitor.IsCancelled() && candidate.outliers.weight < kMostOutlierWeight &&
             MayHaveHeavyTails(problem, candidate)) {
    ChooseTails({Family::kGaussian, Family::kStudent}, outcome);
  }
  LiftFloor(outcome);
}

}  // namespace mixsense
