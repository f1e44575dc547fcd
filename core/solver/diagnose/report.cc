#include "core/solver/diagnose/report.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/model/matching.h"
#include "core/solver/diagnose/model_findings.h"
#include "core/solver/diagnose/sample_findings.h"
#include "core/solver/diagnose/thin_lines.h"
#include "core/solver/diagnose/uncertainty.h"
#include "core/solver/ridge.h"
#include "core/solver/select/evidence.h"

namespace mixsense {
namespace {

// Widens the errors to reach a model that the samples cannot tell from this one.
void AllowForRival(const Mixture& rival, const FitOptions& options, Estimate& estimate) {
  std::vector<Component>& components = estimate.mixture.components;
  const bool larger = rival.components.size() > components.size();
  if (larger) {
    for (const Component& other : rival.components) {
      Component& own = components[&Nearest(other, estimate.mixture) - components.data()];
      CoverError(std::min(Distance(own, other), own.Norm()), own);
    }
  } else {
    for (Component& own : components) CoverError(Distance(own, Nearest(own, rival)), own);
  }
  if (larger || !GivenComponents(options)) {
    estimate.Add(
        {.code = "components_in_doubt",
         .text = absl::StrCat(
             "The samples do not rule out ", rival.components.size(),
             " component(s); the relative errors allow for that. More samples would settle it.")});
    return;
  }
  estimate.Add({.code = "spare_component",
                .text = absl::StrFormat("(weight %.3f) may be a chance alignment, or a duplicate "
                                        "of another: the evidence is higher for %d "
                                        "component(s). Ask for fewer, or leave the number open.",
                                        components.back().weight, rival.components.size()),
                .component = components.back().id});
}

// Repeats the heaviest component, which leaves the likelihood as it is.
void PadTo(int count, int heaviest, FitResult& result) {
  std::vector<Component>& components = result.estimate.mixture.components;
  const auto found = static_cast<int>(components.size());
  if (found >= count) return;
  const int copies = count - found + 1;
  components[heaviest].weight /= copies;
  if (!components[heaviest].gate.empty()) components[heaviest].gate_intercept -= std::log(copies);
  result.responsibilities.col(heaviest) /= copies;
  result.responsibilities.conservativeResize(Eigen::NoChange, count);
  for (int k = found; k < count; ++k) {
    components.push_back(Component(components[heaviest]));
    result.responsibilities.col(k) = result.responsibilities.col(heaviest);
  }
}

// Renumbers by weight, and returns each old position's new id. Only differences between gates
// matter, so the first becomes 0.
std::vector<int64_t> Renumber(FitResult& result) {
  Mixture& mixture = result.estimate.mixture;
  const std::vector<int> positions = NumberByWeight(mixture);
  const Matrix unsorted = result.responsibilities;
  std::vector<int64_t> ids(positions.size());
  for (auto k = static_cast<int>(unsorted.cols()) - 1; k >= 0; --k) {
    Component& component = mixture.components[k];
    ids[positions[k]] = component.id;
    result.responsibilities.col(k) = unsorted.col(positions[k]);
    component.gate_intercept -= mixture.components[0].gate_intercept;
    for (size_t j = 0; j < component.gate.size(); ++j)
      component.gate[j] -= mixture.components[0].gate[j];
  }
  return ids;
}

void FindOnParts(const Outcome& outcome, const std::vector<int64_t>& ids, Estimate& estimate) {
  const Candidate& candidate = outcome.candidate;
  for (size_t k = candidate.size(); k < ids.size(); ++k) {
    estimate.Add(
        {.code = "spare_component",
         .text = absl::StrFormat("is a duplicate of another: the samples show only %d distinct "
                                 "component(s). Ask for fewer, or leave the number open.",
                                 candidate.size()),
         .component = ids[k]});
  }
  for (int k = 0; k < candidate.size(); ++k) {
    const ThinLines thin = FindThinLines(outcome.problem, candidate, k);
    for (const auto& [side, lines] :
         {std::pair("row", &thin.rows), std::pair("column", &thin.cols)}) {
      if (lines->empty()) continue;
      estimate.Add({.code = "thin_lines",
                    .text = absl::StrFormat(
                        "has too few entries in %d %s(s), so its values there are guesses: %s.",
                        lines->size(), side,
                        ListSome(*lines, [](int64_t line) { return absl::StrCat(line); })),
                    .component = ids[k]});
    }
    const Part& part = candidate.parts[k];
    if (k < std::ssize(outcome.hidden_spreads) && outcome.hidden_spreads[k] > 0) {
      Component& component =
          estimate.mixture.components[ids[k] - estimate.mixture.components[0].id];
      CoverError(outcome.hidden_spreads[k] / part.matrix.values.norm() * component.Norm(),
                 component);
      estimate.Add({.code = "components_in_doubt",
                    .text =
                        "may be the mean of several: its noise grows with the designs as theirs "
                        "would. Its relative error allows for that. More samples would settle it.",
                    .component = ids[k]});
    }
    if (!part.lacks_rank || part.unfitted == 0 || outcome.rules.ridge > 0) continue;
    estimate.Add({.code = "rank_too_low",
                  .text = absl::StrFormat("has structure beyond rank %d. Allow a higher rank or "
                                          "more components, or add samples.",
                                          part.matrix.rank()),
                  .component = ids[k]});
  }
}

void FindOnFamily(const Outcome& outcome, Estimate& estimate) {
  for (Finding& finding : FindingsOnResponses(outcome.problem)) estimate.Add(std::move(finding));
  if (outcome.separable) {
    estimate.Add({.code = "separable",
                  .text = "Some responses can be predicted perfectly, so the likelihood has no "
                          "maximum. A prior keeps the coefficients finite: "
                          "trust their signs more than their sizes."});
  }
  if (HardlyTellsComponents(outcome.problem.samples(), outcome.problem.coordinates().family)) {
    estimate.Add({.code = "components_hard_to_tell",
                  .text = "Single yes-or-no responses can hardly tell components apart, so a "
                          "mixture may pass for one. With several responses for "
                          "each subject, give --group or --trials."});
  }
}

void SetScores(Outcome& outcome, Estimate& estimate) {
  const SelectionRow row = RowOf(outcome.problem, outcome.candidate);
  estimate.log_likelihood = row.log_likelihood;
  estimate.bic = row.bic;
  estimate.log_evidence = row.log_evidence;
  estimate.selection = std::move(outcome.selection);
  for (SelectionRow& searched : estimate.selection) {
    // The last refinement improves on the search.
    if (searched.components != row.components || searched.sample_count != row.sample_count ||
        outcome.rules.ridge > 0)
      continue;
    const SelectionRow before = std::exchange(searched, row);
    if (before.log_evidence <= row.log_evidence) continue;
    searched.log_evidence = before.log_evidence;
    searched.noise = before.noise;
  }
}

}  // namespace

FitResult Report(Outcome outcome, const Verdict& verdict, const FitOptions& options) {
  const Problem& problem = outcome.problem;
  FitResult result;
  Estimate& estimate = result.estimate;
  estimate.status = verdict.status;
  estimate.samples_needed = verdict.samples_needed;
  if (verdict.finding) estimate.Add(*verdict.finding);
  estimate.samples_used = problem.count();
  SetScores(outcome, estimate);
  if (outcome.rules.ridge > 0) estimate.ridge = outcome.rules.ridge * RidgeUnit(problem);
  estimate.loss_history = outcome.candidate.loss_history;
  estimate.mixture = WithUncertainty(problem, outcome.rules, outcome.candidate);
  for (size_t k = 0; k < verdict.least_errors.size(); ++k) {
    Component& component = estimate.mixture.components[k];
    CoverError(verdict.least_errors[k] * component.Norm(), component);
  }
  FindOnFamily(outcome, estimate);
  if (verdict.status == EstimateStatus::kConverged || problem.plan().has_features)
    CheckModel(outcome, options, estimate);
  result.responsibilities = outcome.candidate.posterior.responsibilities;
  PadTo(GivenComponents(options).value_or(0), HeaviestPart(outcome.candidate), result);
  FindOnParts(outcome, Renumber(result), estimate);
  if (outcome.rival) AllowForRival(*outcome.rival, options, estimate);
  return result;
}

}  // namespace mixsense
