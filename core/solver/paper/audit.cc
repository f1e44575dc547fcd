#include "core/solver/paper/audit.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/matching.h"
#include "core/solver/conversion.h"
#include "core/solver/diagnose/uncertainty.h"
#include "core/solver/diagnose/verdict.h"
#include "core/solver/em.h"
#include "core/solver/finish.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"

namespace mixsense {
namespace {

// The paper's method works from about 40 n r K samples, or 20 for each unknown.
constexpr double kPaperSamplesPerUnknown = 20;
// Noise puts ScaledTGD a few standard errors from the optimum, but never this share of the matrix.
constexpr double kFarShare = 0.4;

std::string FindFailure(const Outcome& refined, const FitOptions& options, const Mixture& optimum,
                        const ScaledTgdResult& descent) {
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
  return Judge(refined, options).status == EstimateStatus::kConverged
             ? ""
             : "The fit does not stand out clearly from the noise.";
}

void SetStatus(const Samples& samples, const FitOptions& options, const std::string& failure,
               Estimate& estimate) {
  estimate.status = EstimateStatus::kConverged;
  if (failure.empty()) return;
  const int64_t needed =
      std::lround(kPaperSamplesPerUnknown * AssumedUnknowns(samples.shape(), options));
  if (samples.count() < needed) {
    estimate.status = EstimateStatus::kInsufficientSamples;
    estimate.samples_needed = needed;
    estimate.Add({.code = "too_few_samples",
                  .text = absl::StrCat(failure, " The paper's method needs about ", needed,
                                       " samples here, and there are ", samples.count(),
                                       ". The method auto needs far fewer.")});
    return;
  }
  estimate.status = EstimateStatus::kNotConverged;
  estimate.Add(
      {.code = "paper_method_failed",
       .text = absl::StrCat(
           failure,
           " The paper's method needs standard Gaussian designs, no intercept, and components "
           "of similar weight and size. Give their number and rank, or use the method auto.")});
}

}  // namespace

FitResult Audit(const Samples& samples, const ScaledTgdResult& descent, const FitOptions& options,
                const Monitor& monitor, std::string failure) {
  if (monitor.IsCancelled()) return {};
  const Problem problem(samples,
                        WhiteCoordinates(samples, samples.Spread(4096), {.intercept = false},
                                         PlanFor(samples.design()).whitening));
  Outcome refined{problem, {.monitor = monitor}, FromMixture(problem, descent.mixture)};
  for (Part& part : refined.candidate.parts) {
    // From a broad start, the noise levels' EM would crawl; the kept residuals are nearly there.
    if (descent.loss_history.empty()) break;
    part.variance = std::max(
        std::pow(2 * descent.loss_history.back() / problem.coordinates().response_scale, 2), 1e-30);
  }
  for (int round = 0; round < 3; ++round) FitNoise(problem, refined.rules, 30, refined.candidate);

  FitResult result;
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
  const Matrix responsibilities = refined.candidate.posterior.responsibilities;

  if (Loss(problem, refined.candidate) < 1e-8 * problem.coordinates().response_scale) {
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
  refined.candidate.converged = true;  // Its distance is all that is asked of it.
  const Mixture optimum = WithUncertainty(refined.problem, refined.rules, refined.candidate);
  for (size_t k = 0; k < optimum.components.size(); ++k) {
    Component& component = estimate.mixture.components[k];
    const Component& best = optimum.components[k];
    component.weight = noise.components[k].weight;
    component.prediction_error = best.prediction_error;
    component.noise_sd = noise.components[k].noise_sd;
    CoverError(std::hypot(best.relative_error.value_or(0) * best.Norm(), Distance(component, best)),
               component);
  }
  if (failure.empty()) failure = FindFailure(refined, options, optimum, descent);
  SetStatus(samples, options, failure, estimate);
  result.responsibilities = responsibilities(Eigen::all, NumberByWeight(estimate.mixture));
  return result;
}

}  // namespace mixsense
