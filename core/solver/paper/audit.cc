#include "core/solver/paper/audit.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/matching.h"
#include "core/solver/designs/kinds.h"
#include "core/solver/em/em.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/automatic_method.h"
#include "core/solver/score/defects.h"
#include "core/solver/score/evidence.h"

namespace mixsense {
namespace {

// The paper's method works from about 40 n r K samples, or 20 for each unknown.
constexpr double kPaperSamplesPerUnknown = 20;
// Noise puts ScaledTGD a few standard errors from the optimum, but never this share of the matrix.
constexpr double kFarShare = 0.4;

std::string FindFailure(const Kind& kind, const Outcome& refined, const FitOptions& options,
                        const Mixture& optimum, const ScaledTgdResult& descent) {
  if (FindDefect(refined.problem, refined.rules, refined.candidate)) {
    return "Some components are empty or duplicates of one another.";
  }
  if (refined.candidate.outliers.weight > 0.01) return "Some samples fit no component.";
  for (size_t k = 0; k < optimum.components.size(); ++k) {
    const Component& component = descent.mixture.components[k];
    if (!(Distance(component, optimum.components[k]) < kFarShare * component.Norm()) ||
        component.rank() < optimum.components[k].rank() || refined.candidate.parts[k].lacks_rank) {
      return "The descent ended far from a good fit.";
    }
  }
  if (!descent.converged) return "The descent had not settled when it stopped.";
  Entrant copy;
  copy.estimate.mixture = optimum;
  copy.facts = FactsOnSamples(kind, refined.problem.samples(), options);
  Examine(kind, refined, copy);
  copy.facts.stop = Stop::kSettled;  // Its distance is all that is asked of it.
  return VerdictOn(copy.facts, optimum, options).status == EstimateStatus::kConverged
             ? ""
             : "The fit does not stand out clearly from the noise.";
}

}  // namespace

Entrant Audit(const Samples& samples, const ScaledTgdResult& descent, const FitOptions& options,
              const Monitor& monitor, std::string failure) {
  if (monitor.IsCancelled()) return {};
  const Kind& kind = KindOf(samples.design());
  const Problem problem(samples, WhiteCoordinates(samples, samples.Spread(4096),
                                                  {.intercept = false}, kind.whitening()));
  Outcome refined{problem, kind.RulesFor(samples, options), FromMixture(problem, descent.mixture)};
  refined.rules.outliers = OutlierMode::kAuto;
  refined.rules.monitor = monitor;
  for (Part& part : refined.candidate.parts) {
    // From a broad start, the noise levels' EM would crawl; the kept residuals are nearly there.
    if (descent.loss_history.empty()) break;
    part.spread.variance = std::max(
        std::pow(2 * descent.loss_history.back() / problem.coordinates().frame.scale, 2), 1e-30);
  }
  for (int round = 0; round < 3; ++round) FitNoise(problem, refined.rules, 30, refined.candidate);

  Entrant result;
  Estimate& estimate = result.estimate;
  estimate.method = Method::kPaper;
  estimate.mixture = descent.mixture;
  estimate.samples_used = samples.count();
  estimate.loss_history = descent.loss_history;
  const SelectionRow row = RowOf(problem, refined.candidate);
  estimate.log_likelihood = row.log_likelihood;
  estimate.bic = row.bic;
  estimate.log_evidence = row.log_evidence;
  const Mixture noise = ToMixture(problem, refined.candidate);
  result.responsibilities = refined.candidate.posterior.responsibilities;

  if (NoiseModelOf(problem, refined.candidate).Variances().maxCoeff() < 1e-16) {
    // Without noise, a part of the samples has the same optimum as all.
    refined.problem =
        problem.With(samples.Spread(std::lround(10 * CountParameters(problem, refined.candidate))));
    refined.candidate.residuals.resize(0, 0);
  }
  FitOptions refine_options;
  refine_options.family = Family::kGaussian;
  refine_options.max_iterations = 30;
  refined.rules.fixed_ranks = !options.rank.empty();
  OpenOutlierClass(refined.problem, refined.rules, refined.candidate);
  Finish(refine_options, refined);
  const Mixture optimum = Present(kind, refined).estimate.mixture;
  for (size_t k = 0; k < optimum.components.size(); ++k) {
    Component& component = estimate.mixture.components[k];
    const Component& best = optimum.components[k];
    component.weight = noise.components[k].weight;
    component.prediction_error = best.prediction_error;
    component.noise_sd = noise.components[k].noise_sd;
    CoverError(std::hypot(best.relative_error.value_or(0) * best.Norm(), Distance(component, best)),
               component);
  }
  result.facts = {
      .samples = static_cast<double>(samples.count()),
      .usual_samples = kPaperSamplesPerUnknown * AssumedUnknowns(samples.shape(), options),
      .parts = std::vector<PartFacts>(optimum.components.size()),
      .paper_failure = failure.empty() ? FindFailure(kind, refined, options, optimum, descent)
                                       : std::move(failure)};
  return result;
}

}  // namespace mixsense
