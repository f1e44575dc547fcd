#include "core/solver/diagnose/sample_findings.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"

namespace mixsense {
namespace {

void FindOnSide(const Problem& problem, const SideMap& map, absl::string_view side,
                const FitOptions& options, std::vector<Finding>& findings) {
  std::vector<int64_t> constant;
  for (int64_t i = 0; i < map.scales.size(); ++i) {
    if (map.scales[i] == 0) constant.push_back(i);
  }
  const bool named = problem.plan().has_features;
  const auto name = [&](const std::vector<int64_t>& entries) {
    if (named) return ListSome(entries, [&](int64_t entry) { return NameFeature(entry, options); });
    return absl::StrCat(side, " ",
                        ListSome(entries, [](int64_t line) { return absl::StrCat(line); }),
                        " of the designs");
  };
  if (!constant.empty()) {
    findings.push_back(
        {.code = "constant_features",
         .text = absl::StrCat(
             "Constant in every sample, so left out with coefficients of 0: ", name(constant), "."),
         .column = named ? ColumnOf(constant[0], options) : ""});
  }
  if (!map.dependent.empty()) {
    findings.push_back({.code = "dependent_features",
                        .text = absl::StrCat("Copies or combinations of one another, so only their "
                                             "joint effect is known and they share it: ",
                                             name(map.dependent), "."),
                        .column = named ? ColumnOf(map.dependent.back(), options) : ""});
  }
}

// Counts vary at least as much as Poisson's do. Far from 0 they are as good as Gaussian.
bool LooksLikeCounts(const Array& responses) {
  const double mean = responses.mean();
  return (responses == responses.round()).all() && responses.minCoeff() >= 0 &&
         responses.minCoeff() < std::min(mean / 2, 20.0) &&
         (responses - mean).square().mean() > 0.7 * mean;
}

}  // namespace

std::string ListSome(const std::vector<int64_t>& items,
                     absl::FunctionRef<std::string(int64_t)> name) {
  constexpr size_t kMostNamed = 12;
  std::vector<std::string> names;
  for (size_t i = 0; i < std::min(items.size(), kMostNamed); ++i) names.push_back(name(items[i]));
  if (items.size() > kMostNamed) names.push_back(absl::StrCat(items.size() - kMostNamed, " more"));
  return absl::StrJoin(names, ", ");
}

std::string ColumnOf(int64_t feature, const FitOptions& options) {
  if (options.feature_names.empty()) return "";
  // A factor's level is named column=level.
  const std::string& name = options.feature_names[feature];
  return name.substr(0, name.find('='));
}

std::string NameFeature(int64_t feature, const FitOptions& options) {
  return options.feature_names.empty() ? absl::StrCat("feature ", feature)
                                       : absl::StrCat("\"", options.feature_names[feature], "\"");
}

std::vector<Finding> FindingsOnDesigns(const Problem& problem, const FitOptions& options) {
  std::vector<Finding> findings;
  if (problem.plan().has_lines) return findings;  // Rows without entries are among the thin ones.
  const Shape shape = problem.samples().shape();
  if (shape.rows > 1 || shape.cols == 1)
    FindOnSide(problem, problem.coordinates().rows, "row(s)", options, findings);
  if (shape.cols > 1)
    FindOnSide(problem, problem.coordinates().cols, "column(s)", options, findings);
  return findings;
}

std::vector<Finding> FindingsOnResponses(const Problem& problem) {
  constexpr double kNotableTies = 0.2;
  if (!problem.has_noise_level()) return {};
  const Array responses = Responses(problem.samples().Unshared());
  if ((responses == 0 || responses == 1).all() && responses.minCoeff() < responses.maxCoeff()) {
    return {{.code = "binary_response",
             .text = "Every response is 0 or 1, and they are fitted on the linear scale. For "
                     "probabilities, give --family binomial."}};
  }
  if (LooksLikeCounts(responses)) {
    return {{.code = "count_response",
             .text = "The responses look like counts, whose spread grows with their size. If they "
                     "are, give --family poisson; or for successes out of some trials, --family "
                     "binomial with --trials."}};
  }
  const Ties& ties = problem.coordinates().ties;
  if (ties.share <= kNotableTies) return {};
  return {{.code = "tied_responses",
           .text = absl::StrFormat("%.0f%% of the responses are tied at %g. Gaussian noise "
                                   "describes such ties only roughly, "
                                   "and no component is allowed to rest on them alone.",
                                   100 * ties.share, ties.commonest + 0.0)}};
}

bool HardlyTellsComponents(const Samples& samples, Family family) {
  const Samples all = samples.Unshared();
  // The family is one of yes or no if it cannot give a 2.
  return DensityOf(family).FaultOf(2, 1) && samples.gate_count() == 0 &&
         ValuesOf(all, &SampleBlock::trials, 1).maxCoeff() == 1 && Grouping(all).empty();
}

}  // namespace mixsense
