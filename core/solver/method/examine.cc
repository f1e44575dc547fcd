// From a refined outcome to what the judge is handed.
#include <algorithm>
#include <utility>

#include "core/solver/em/em.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"

namespace mixsense {

Entrant Present(const Kind& kind, const Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const Candidate& candidate = outcome.candidate;
  Entrant entrant;
  Estimate& estimate = entrant.estimate;
  const SelectionRow row = RowOf(problem, candidate);
  estimate.samples_used = problem.count();
  estimate.log_likelihood = row.log_likelihood;
  estimate.bic = row.bic;
  estimate.log_evidence = row.log_evidence;
  estimate.loss_history = candidate.loss_history;
  estimate.ridge = outcome.rules.ridge * problem.ridge_unit();
  estimate.mixture = ToMixture(problem, candidate);
  kind.SetErrors(outcome, estimate.mixture);
  for (int k = 0; k < candidate.size(); ++k) {
    // The noise level of a cross-validated part holds this error already.
    if (candidate.parts[k].occam) continue;
    estimate.mixture.components[k].prediction_error =
        problem.frame().scale * std::sqrt(PredictionError(problem, candidate.parts[k]));
  }
  entrant.responsibilities = candidate.posterior.responsibilities;
  return entrant;
}

Facts FactsOnSamples(const Kind& kind, const Samples& samples, const FitOptions& options) {
  const int rank =
      options.rank.empty() ? 1 : *std::min_element(options.rank.begin(), options.rank.end());
  const int64_t unknowns = DegreesOfFreedom(samples.shape(), rank) + (options.intercept ? 1 : 0);
  const double spare = kind.RulesFor(samples, options).spare_mass;
  return {.samples = CountSamples(samples),
          .usual_samples = kind.usual_per_unknown() * AssumedUnknowns(samples.shape(), options),
          .least_samples = std::floor((1 + spare) * static_cast<double>(unknowns)) + 2,
          .least_unknowns = unknowns,
          .hard_to_tell = HardlyTellsComponents(samples, *NoisesFor(options.family).front())};
}

void Examine(const Kind& kind, const Outcome& outcome, Entrant& entrant) {
  const Problem& problem = outcome.problem;
  const Candidate& candidate = outcome.candidate;
  Facts& facts = entrant.facts;
  const Vector zeros = (Responses(problem.samples()).array() == 0).cast<double>();
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    const bool measured = k < std::ssize(outcome.hidden_spreads);
    facts.parts.push_back(
        {.mass = part.mass,
         .unknowns = problem.Unknowns(part.matrix.rank()),
         .variance = part.spread.variance,
         .error = std::sqrt(PredictionError(problem, part) /
                            std::max(Signal(problem, candidate, k), 1e-300)),
         .hidden_spread = measured ? outcome.hidden_spreads[k] / part.matrix.values.norm() : 0,
         .zero_share =
             problem.WeightedSum(zeros.cwiseProduct(candidate.posterior.responsibilities.col(k))) /
             part.mass,
         .lacks_rank = part.lacks_rank && part.unfitted > 0 && outcome.rules.ridge == 0});
  }
  facts.stop = candidate.stop;
  facts.steps = outcome.rules.max_iterations;
  facts.stray_share = StraysMayBeAPart(problem, candidate) ? candidate.outliers.weight : 0;
  facts.rival = outcome.rival;
  facts.separable = outcome.separable;
  facts.separable_gates =
      SeparatesComponents(problem.samples(), problem.observed().gates, problem.votes(),
                          NoiseModelOf(problem, candidate).gate);
  facts.frame = problem.frame();
  const Shape shape = problem.samples().shape();
  for (const Side side : {Side::kRows, Side::kColumns}) {
    const SideMap& map = problem.coordinates().map(side);
    if (map.scales.size() == 1 && (side == Side::kColumns || shape.cols > 1)) continue;
    IdleEntries& idle = facts.idle.emplace_back(
        IdleEntries{side == Side::kRows ? "row(s)" : "column(s)", {}, map.dependent});
    for (int64_t i = 0; i < map.scales.size(); ++i) {
      if (map.scales[i] == 0) idle.constant.push_back(i);
    }
  }
  kind.Examine(outcome, entrant);
}

Outcome OnFewSamples(const Kind& kind, const Outcome& outcome) {
  const Problem& all = outcome.problem;
  const auto enough = static_cast<int64_t>(std::max(2000.0, 60'000 / (all.Unknowns(1) + 9)));
  if (all.count() <= enough) return outcome;
  Outcome few{all.With(kind.Subsample(all.samples(), enough)), outcome.rules,
              outcome.candidate.Model()};
  // What the subsample's own optimum gains is no sign of a misfit.
  RunEm(few.problem, RulesForFreerNoise(few.rules, few.problem, few.candidate), few.candidate);
  if (outcome.freer) few.freer = outcome.freer->Model();
  return few;
}

Trait FitFreerNoise(Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const Candidate& candidate = outcome.candidate;
  const Noise* noise = candidate.noise->freer();
  if (noise == nullptr || HasNoiselessPart(candidate) || outcome.rules.ridge > 0) return {};
  const Rules rules = RulesForFreerNoise(outcome.rules, problem, candidate);
  Candidate freer = outcome.freer && rules.step != nullptr ? outcome.freer->Model() : candidate;
  SetNoise(*noise, freer);
  RunEm(problem, rules, freer);
  Trait trait = TraitOf(freer);
  trait.worth = LogEvidence(problem, freer) - LogEvidence(problem, candidate);
  const std::optional<Defect> defect = FindDefect(problem, rules, freer);
  // A flexible noise that has taken no shape is the Gaussian over again.
  if (!(trait.worth > 0) || (defect && defect->kind == Defect::kCollapsed) ||
      (&noise->start() != noise && trait.name == noise->name()))
    return {};
  outcome.freer = std::move(freer);
  return trait;
}

// The score test of a gate on each feature: do the responsibilities, less their mean, go with it?
void TestWeights(const Outcome& outcome, Facts& facts) {
  const Problem& problem = outcome.problem;
  const Matrix& shares = outcome.candidate.posterior.responsibilities;
  if (shares.cols() == 1 || problem.observed().gates.cols() > 0) return;
  const Grouping& grouping = problem.grouping();
  const Vector votes = problem.votes().cwiseProduct(shares.rowwise().sum());
  const int64_t features = CountFeatures(problem.samples().design());
  for (int64_t j = 0; j < features; ++j) {
    Vector feature = FeatureOf(problem.samples(), j, 0, problem.held());
    feature.array() -= problem.Sum(votes.cwiseProduct(feature)) / problem.Sum(votes);
    for (Eigen::Index k = 0; k < shares.cols(); ++k) {
      const Vector own = problem.votes().cwiseProduct(shares.col(k));
      const Vector scores =
          (own - problem.Sum(own) / problem.Sum(votes) * votes).cwiseProduct(feature);
      // A group is one draw, so its members' scores vary together.
      const Vector together = grouping.empty()
                                  ? Vector(scores.cwiseQuotient(problem.counts()))
                                  : Vector(grouping.ToMembers(grouping.SumByGroup(scores)));
      // A feature that is balanced in every group leaves only rounding errors.
      const double variance = std::max(problem.Sum(scores.cwiseProduct(together)),
                                       1e-12 * problem.Sum(scores.cwiseAbs2()) + 1e-300);
      const double gain =
          std::pow(problem.Sum(scores), 2) / (2 * variance) - std::log(shares.cols() * features);
      if (gain <= facts.gate_gain) continue;
      facts.gate_gain = gain;
      facts.gate_feature = j;
    }
  }
}

bool HardlyTellsComponents(const Samples& samples, const Noise& noise) {
  const Samples all = samples.Unshared();
  return noise.takes_trials() && samples.gate_count() == 0 &&
         ValuesOf(all, &SampleBlock::trials, 1).maxCoeff() == 1 && Grouping(all).empty();
}

double AssumedUnknowns(Shape shape, const FitOptions& options) {
  const int components =
      GivenComponents(options).value_or(std::min(shape.rows, shape.cols) == 1 ? 1 : 3);
  double unknowns = 0;
  for (int k = 0; k < components; ++k) {
    const int64_t rank = options.rank.empty() ? std::min<int64_t>({2, shape.rows, shape.cols})
                                              : options.rank[k % options.rank.size()];
    unknowns += static_cast<double>(DegreesOfFreedom(shape, rank) + 1);
  }
  return unknowns;
}

bool IsSharp(const Problem& problem, const Candidate& candidate) {
  // Noise below this share of the signal leaves no room for two matrices to hide in one part.
  constexpr double kSharpShare = 0.03;
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    if (part.noise() > kSharpShare * std::min(Signal(problem, candidate, k), 1.0) ||
        (part.spread.variance > 100 * kNoiselessVariance &&
         part.mass < 2 * problem.Unknowns(part.matrix.rank())))
      return false;
  }
  return true;
}

}  // namespace mixsense
