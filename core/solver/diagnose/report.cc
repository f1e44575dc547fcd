#include "core/solver/diagnose/report.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "core/model/matching.h"
#include "core/solver/diagnose/thin_lines.h"
#include "core/solver/diagnose/uncertainty.h"
#include "core/solver/ridge.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/selection.h"

namespace mixsense {
namespace {

std::string ListSome(const std::vector<int64_t>& items,
                     absl::FunctionRef<std::string(int64_t)> name) {
  constexpr size_t kMostNamed = 12;
  std::vector<std::string> names;
  for (size_t i = 0; i < std::min(items.size(), kMostNamed); ++i) names.push_back(name(items[i]));
  if (items.size() > kMostNamed) names.push_back(absl::StrCat(items.size() - kMostNamed, " more"));
  return absl::StrJoin(names, ", ");
}

std::string NameEntries(const std::vector<int64_t>& entries, const FitOptions& options) {
  return ListSome(entries, [&](int64_t entry) {
    return options.feature_names.empty() ? absl::StrCat("feature ", entry)
                                         : absl::StrCat("\"", options.feature_names[entry], "\"");
  });
}

void WarnOfSide(const Problem& problem, const SideMap& map, absl::string_view side,
                const FitOptions& options, std::vector<Finding>& findings) {
  if (problem.is_sparse()) return;  // Rows without entries are among the thin ones.
  std::vector<int64_t> constant;
  for (int64_t i = 0; i < map.scales.size(); ++i) {
    if (map.scales[i] == 0) constant.push_back(i);
  }
  const auto name = [&](const std::vector<int64_t>& entries) {
    return problem.is_vector()
               ? NameEntries(entries, options)
               : absl::StrCat(side, " ", absl::StrJoin(entries, ", "), " of the designs");
  };
  if (!constant.empty()) {
    findings.push_back(
        {"constant_features",
         absl::StrCat("Constant in every sample, so left out with coefficients of 0: ",
                      name(constant), ".")});
  }
  if (!map.dependent.empty()) {
    findings.push_back({"dependent_features",
                        absl::StrCat("Copies or combinations of one another, so only their joint "
                                     "effect is known and they share it: ",
                                     name(map.dependent), ".")});
  }
}

// Widens the errors to reach a model that the samples cannot tell from this one.
void AllowForRival(const Mixture& rival, Estimate& estimate) {
  std::vector<Component>& components = estimate.mixture.components;
  if (rival.components.size() > components.size()) {
    for (const Component& other : rival.components) {
      Component& own = components[&Nearest(other, estimate.mixture) - components.data()];
      CoverError(std::min(Distance(own, other), own.Norm()), own);
    }
    estimate.Add(
        {"components_in_doubt",
         absl::StrCat("The samples hint at ", rival.components.size(),
                      " components, but too weakly for BIC; "
                      "the relative errors allow for that. More samples would settle it.")});
    return;
  }
  for (Component& own : components) CoverError(Distance(own, Nearest(own, rival)), own);
  Mixture heavier = estimate.mixture;
  heavier.components.pop_back();
  estimate.Add(
      {"spare_component",
       absl::StrFormat("Component %d (weight %.3f) is nearly empty or a duplicate of component %d: "
                       "%d component(s) "
                       "explain the samples as well. Ask for fewer, or leave the number open.",
                       components.back().id, components.back().weight,
                       Nearest(components.back(), heavier).id, rival.components.size())});
}

// Repeats the first component, which leaves the likelihood as it is.
void PadTo(int count, FitResult& result) {
  std::vector<Component>& components = result.estimate.mixture.components;
  const auto found = static_cast<int>(components.size());
  if (found >= count) return;
  const int copies = count - found + 1;
  components[0].weight /= copies;
  result.responsibilities.col(0) /= copies;
  result.responsibilities.conservativeResize(Eigen::NoChange, count);
  for (int k = found; k < count; ++k) {
    components.push_back(Component(components[0]));
    result.responsibilities.col(k) = result.responsibilities.col(0);
  }
}

// Renumbers by weight, and returns each old position's new id.
std::vector<int64_t> Renumber(FitResult& result) {
  Mixture& mixture = result.estimate.mixture;
  const std::vector<int> positions = NumberByWeight(mixture);
  const Matrix unsorted = result.responsibilities;
  std::vector<int64_t> ids(positions.size());
  for (int k = 0; k < unsorted.cols(); ++k) {
    ids[positions[k]] = mixture.components[k].id;
    result.responsibilities.col(k) = unsorted.col(positions[k]);
  }
  return ids;
}

void WarnOfThinLines(const Outcome& outcome, int k, int64_t id, Estimate& estimate) {
  const ThinLines thin = FindThinLines(outcome.problem, outcome.candidate, k);
  for (const auto& [side, lines] :
       {std::pair("row", &thin.rows), std::pair("column", &thin.cols)}) {
    if (lines->empty()) continue;
    estimate.Add(
        {"thin_lines",
         absl::StrFormat(
             "Component %d has too few entries in %d %s(s), so its values there are guesses: %s.",
             id, lines->size(), side,
             ListSome(*lines, [](int64_t line) { return absl::StrCat(line); }))});
  }
}

void WarnOfParts(const Outcome& outcome, const std::vector<int64_t>& ids, Estimate& estimate) {
  const Candidate& candidate = outcome.candidate;
  for (size_t k = candidate.size(); k < ids.size(); ++k) {
    estimate.Add(
        {"spare_component",
         absl::StrFormat(
             "Component %d is a duplicate of component %d: the samples show only %d distinct "
             "component(s). Ask for fewer, or leave the number open.",
             ids[k], ids[0], candidate.size())});
  }
  for (int k = 0; k < candidate.size(); ++k) {
    WarnOfThinLines(outcome, k, ids[k], estimate);
    if (candidate.parts[k].unfitted == 0 || outcome.rules.ridge > 0) continue;
    estimate.Add(
        {"rank_too_low",
         absl::StrFormat(
             "Component %d has structure beyond rank %d. Allow a higher rank or more components.",
             ids[k], candidate.parts[k].matrix.rank())});
  }
  if (candidate.outliers.weight * outcome.problem.mass() >= 0.5) {
    estimate.Add(
        {"outliers",
         absl::StrFormat(
             "About %.0f of the samples (%.2g%%) fit no component and are set aside as outliers.",
             candidate.outliers.weight * static_cast<double>(outcome.problem.count()),
             100 * candidate.outliers.weight)});
  }
  if (IsHeldByFloor(outcome.rules, candidate)) {
    estimate.Add(
        {"tied_responses",
         absl::StrFormat(
             "Components would collapse on tied responses, so no noise level is let below %.3g.",
             std::sqrt(outcome.rules.least_variance) *
                 outcome.problem.coordinates().response_scale)});
  }
}

}  // namespace

std::vector<Finding> WarnOfSamples(const Problem& problem, const FitOptions& options) {
  std::vector<Finding> findings;
  const Coordinates& coordinates = problem.coordinates();
  const Samples& samples = problem.samples();
  if (samples.shape().rows > 1 || samples.shape().cols == 1) {
    WarnOfSide(problem, coordinates.rows, "row(s)", options, findings);
  }
  if (samples.shape().cols > 1)
    WarnOfSide(problem, coordinates.cols, "column(s)", options, findings);

  const Tie tie = CommonestResponse(problem);
  if (tie.share > 0.2 && tie.share * problem.mass() > 4) {
    findings.push_back(
        {"tied_responses",
         absl::StrFormat("%.0f%% of the responses are tied at %g. Gaussian noise describes such "
                         "ties only roughly, "
                         "and no component is allowed to rest on them alone.",
                         100 * tie.share,
                         coordinates.response_center + coordinates.response_scale * tie.response)});
  }
  return findings;
}

FitResult Report(Outcome outcome, const Verdict& verdict, const FitOptions& options) {
  const Problem& problem = outcome.problem;
  const SelectionRow row = RowOf(problem, outcome.candidate);
  FitResult result;
  Estimate& estimate = result.estimate;
  estimate.status = verdict.status;
  estimate.samples_needed = verdict.samples_needed;
  if (!verdict.warning.empty())
    estimate.Add({verdict.samples_needed ? "too_few_samples" : "not_converged", verdict.warning});
  estimate.samples_used = problem.count();
  estimate.log_likelihood = row.log_likelihood;
  estimate.bic = row.bic;
  if (outcome.rules.ridge > 0) estimate.ridge = outcome.rules.ridge * RidgeUnit(problem);
  estimate.loss_history = outcome.candidate.loss_history;
  estimate.selection = std::move(outcome.selection);
  for (SelectionRow& searched : estimate.selection) {
    // The last polish improves on the search.
    if (searched.components == row.components && searched.sample_count == row.sample_count &&
        row.bic < searched.bic) {
      searched = row;
    }
  }
  estimate.mixture = WithUncertainty(problem, outcome.rules, outcome.candidate);
  for (size_t k = 0; k < verdict.least_errors.size(); ++k) {
    Component& component = estimate.mixture.components[k];
    CoverError(verdict.least_errors[k] * component.Norm(), component);
  }
  result.responsibilities = outcome.candidate.posterior.responsibilities;
  PadTo(GivenComponents(options).value_or(0), result);
  WarnOfParts(outcome, Renumber(result), estimate);
  if (outcome.rival) AllowForRival(*outcome.rival, estimate);
  return result;
}

}  // namespace mixsense
