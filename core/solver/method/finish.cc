#include <algorithm>
#include <utility>

#include "core/model/prior.h"
#include "core/solver/em/em.h"
#include "core/solver/em/step.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"
#include "core/solver/score/ranks.h"

namespace mixsense {
namespace {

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

// Tries each noise, with the outlier class and without as far as the rules allow, on the
// candidate's own residuals. The evidence chooses.
void ChooseNoise(const std::vector<const Noise*>& noises, Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const Candidate start = outcome.candidate;
  const bool may_stay = std::count(noises.begin(), noises.end(), start.noise) > 0;
  double best = may_stay ? LogEvidence(problem, start) : -HUGE_VAL;
  bool changed = false;
  for (const Noise* noise : noises) {
    for (const bool open : {false, true}) {
      if (outcome.rules.outliers == (open ? OutlierMode::kOff : OutlierMode::kOn)) continue;
      if (noise == start.noise && open == (start.outliers.weight > 0)) continue;
      Candidate trial = start;
      SetNoise(*noise, trial);
      SetOutlierWeight(open ? std::max(trial.outliers.weight, 1e-3) : 0, trial);
      Rules rules = RulesForFreerNoise(outcome.rules, problem, trial);
      rules.step = nullptr;
      rules.noise_rounds = 1;
      rules.max_iterations = 12;
      RunEm(problem, rules, trial);
      // Heavy tails must not stand in for a component that was missed.
      const std::optional<Defect> defect = FindDefect(problem, rules, trial);
      const bool admissible =
          (!defect || defect->kind == Defect::kAlike) && trial.outliers.weight < kMostOutlierWeight;
      const double evidence = admissible ? LogEvidence(problem, trial) : -1e300;
      if (!(evidence > best)) continue;
      best = evidence;
      outcome.candidate = std::move(trial);
      changed = true;
    }
  }
  if (changed) RunEm(problem, outcome.rules, outcome.candidate);
}

// Whether some direction predicts its samples perfectly, and so has lost its curvature.
bool IsSeparable(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  const Demand demand = DemandOf(problem, rules, candidate);
  std::vector<Part> parts = candidate.parts;
  rules.step->PrepareErrors(problem, demand, parts);
  for (int k = 0; k < candidate.size(); ++k) {
    Vector bias;
    double variance = 0;
    for (const ErrorDraw& draw : rules.step->DrawErrors(problem, demand, k, parts[k], bias))
      variance += SvdOfProduct(draw.change.left, draw.change.right).values.squaredNorm();
    if (variance > kUnboundedVariance) return true;
  }
  return false;
}

}  // namespace

void Finish(const FitOptions& options, Outcome& outcome) {
  const Problem& problem = outcome.problem;
  Rules& rules = outcome.rules;
  Candidate& candidate = outcome.candidate;
  if (problem.noise().allows_outliers()) rules.outliers = options.outliers;
  rules.stage = "refine";
  rules.max_iterations = options.max_iterations.value_or(rules.last_iterations);
  rules.prior = problem.noise().Prior(kVaguePrecision);
  rules.floor_yields = true;
  if (!options.rank.empty()) {
    ImposeRanks(problem, options.rank, candidate);
    rules.fixed_ranks = true;
  }
  if (candidate.residuals.cols() == 0) Evaluate(problem, candidate);
  // Costly steps are not spent on the digits of matrices that are lost in the noise.
  const bool lost =
      rules.noise_rounds > 0 && rules.ridge == 0 && WorstPredictionError(problem, candidate) > 0.5;
  if (!lost) rules.tolerance = rules.last_tolerance;

  if (rules.outliers == OutlierMode::kOn ||
      (candidate.outliers.weight > 0 && KeepsOutlierClass(problem, rules, candidate))) {
    Settle(problem, rules, candidate);
  } else {
    SetOutlierWeight(0, candidate);
    RunEm(problem, rules, candidate);
  }
  if (rules.prior > 0 && (outcome.separable = IsSeparable(problem, rules, candidate))) {
    rules.prior = problem.noise().Prior(kWeakPrecision);
    RunEm(problem, rules, candidate);
  }
  const std::vector<const Noise*> noises = NoisesFor(options.family);
  if (noises.size() == 1
          ? noises[0] != candidate.noise
          : !rules.plain && !HasNoiselessPart(candidate) && !rules.monitor.IsCancelled() &&
                candidate.outliers.weight < kMostOutlierWeight &&
                MayHaveHeavyTails(problem, candidate))
    ChooseNoise(noises, outcome);
}

}  // namespace mixsense
