#include "core/solver/judge/judge.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "core/model/matching.h"

namespace mixsense {
namespace {

// A component with a larger share of zeros than this only accounts for those.
constexpr double kMostZeroShare = 0.9;
// A few equal rows may be chance, and change nothing.
constexpr double kNotableCopies = 0.02;
// With predictions this good, a large relative error only comes from a feature's small unit.
constexpr double kPreciseError = 0.05;
constexpr double kNotableTies = 0.2;

// Repeats the heaviest component, which leaves the likelihood as it is.
void PadTo(int count, FitResult& result) {
  std::vector<Component>& components = result.estimate.mixture.components;
  const auto found = static_cast<int>(components.size());
  if (found >= count) return;
  const auto heaviest =
      std::max_element(components.begin(), components.end(),
                       [](const auto& a, const auto& b) { return a.weight < b.weight; }) -
      components.begin();
  const int copies = count - found + 1;
  components[heaviest].weight /= copies;
  if (!components[heaviest].gate.empty()) components[heaviest].gate_intercept -= std::log(copies);
  components.resize(count, Component(components[heaviest]));
  Matrix& shares = result.responsibilities;
  shares.col(heaviest) /= copies;
  shares = Beside(shares, shares.col(heaviest).replicate(1, copies - 1));
}

// Returns each old position's new one. Only differences between gates matter, so the first is 0.
std::vector<int> Renumber(FitResult& result) {
  std::vector<Component>& components = result.estimate.mixture.components;
  const std::vector<int> before = NumberByWeight(result.estimate.mixture);
  if (!std::is_sorted(before.begin(), before.end()))
    result.responsibilities = result.responsibilities(Eigen::all, before).eval();
  std::vector<int> after(before.size());
  for (auto k = static_cast<int>(before.size()) - 1; k >= 0; --k) {
    after[before[k]] = k;
    components[k].gate_intercept -= components[0].gate_intercept;
    for (size_t j = 0; j < components[k].gate.size(); ++j)
      components[k].gate[j] -= components[0].gate[j];
  }
  return after;
}

class Reporter {
 public:
  Reporter(const Facts& facts, const FitOptions& options, Estimate& estimate)
      : facts_(facts), options_(options), estimate_(estimate) {}

  void OnResponses() {
    const Frame& frame = facts_.frame;
    if (frame.resembles == Family::kBinomial) {
      Add("binary_response",
          "Every response is 0 or 1, and they are fitted on the linear scale. For probabilities, "
          "give --family binomial.");
    } else if (frame.resembles) {
      Add("count_response",
          "The responses look like counts, whose spread grows with their size. If they are, give "
          "--family poisson or negbin; or for successes out of some trials, --family binomial with "
          "--trials.");
    } else if (frame.tied_share > kNotableTies) {
      Add("tied_responses",
          absl::StrFormat("%.0f%% of the responses are tied at %g. Gaussian noise describes such "
                          "ties only roughly, and no component is allowed to rest on them alone.",
                          100 * frame.tied_share, frame.commonest + 0.0));
    }
    // A component of zeros is predicted perfectly, and has a finding of its own.
    if (facts_.separable && std::none_of(facts_.parts.begin(), facts_.parts.end(),
                                         [&](const PartFacts& part) { return IsZeros(part); })) {
      Add("separable",
          "Some responses can be predicted perfectly, so the likelihood has no maximum. A prior "
          "keeps the coefficients finite: trust their signs more than their sizes.");
    }
    if (facts_.separable_gates) {
      Add("separable",
          "The gates rule a component out for some samples, so the likelihood has no maximum. A "
          "prior keeps the gates' coefficients finite: trust their signs more than their sizes.");
    }
    if (facts_.hard_to_tell) {
      Add("components_hard_to_tell",
          "Single yes-or-no responses can hardly tell components apart, so a mixture may pass for "
          "one. With several responses for each subject, give --group or --trials.");
    }
  }

  void OnNoise() {
    const Trait& freer = facts_.freer;
    if (freer.worth < kClearGain) return;
    const Mixture& mixture = estimate_.mixture;
    if (ParseFamily(freer.name).ok()) {
      Add("overdispersed",
          absl::StrFormat("The counts vary more than the family %s allows. That does not make a "
                          "component. The errors allow for it, but the spread of a prediction does "
                          "not. Give --family %s, whose log evidence is higher by %.0f.",
                          ToString(mixture.family), freer.name, freer.worth));
    } else if (freer.name == "fanning") {
      Add("noise_shape",
          absl::StrCat("The noise is fanning: its spread varies with ",
                       freer.feature ? Name(*freer.feature) : "the prediction",
                       ". That does not make a component, but noise_sd and the standard errors "
                       "assume an even spread. Give --family flexible to fit it."),
          freer.feature);
    } else if (freer.name != "heavy_tailed") {
      Add("noise_shape",
          absl::StrCat("The noise is ", freer.name == "skewed" ? "skewed" : "flatter than Gaussian",
                       ". That does not make a component, but intervals around a prediction are "
                       "rough. Give --family flexible to fit it."));
    } else if (mixture.degrees_of_freedom == 0 && mixture.outliers.weight == 0) {
      Add("noise_shape",
          "The noise has heavier tails than Gaussian noise. Give --family student for a more "
          "precise fit.");
    }
  }

  void OnWeights() {
    if (!facts_.gate_feature || facts_.gate_gain < kClearGain) return;
    const std::string column = ColumnOf(*facts_.gate_feature);
    Add("weights_follow_feature",
        absl::StrCat("Which component a sample is in depends on ", Name(*facts_.gate_feature),
                     ", and the fit assumes that it does not. Give --gate ",
                     column.empty() ? "with that feature" : column,
                     " to let the weights follow it."),
        facts_.gate_feature);
  }

  void OnSpare(const Component& component) {
    AddOn(component, "spare_component",
          absl::StrFormat("is a duplicate of another: the samples show only %d distinct "
                          "component(s). Ask for fewer, or leave the number open.",
                          facts_.parts.size()));
  }

  void OnPart(const PartFacts& part, Component& component) {
    if (IsZeros(part)) {
      AddOn(component, "excess_zeros",
            absl::StrFormat("(weight %.2f) has a mean near 0: it accounts for excess zeros, which "
                            "the other components do not explain. Its coefficients mean little.",
                            component.weight));
    } else if (component.relative_error > 1 && part.error > kPreciseError && !facts_.grouped_side &&
               estimate_.status == EstimateStatus::kConverged) {
      AddOn(component, "imprecise_component",
            absl::StrFormat(
                "has a relative error of %.2g, so its coefficients are hardly known. Trust its "
                "predictions more than its coefficients, or add samples.",
                *component.relative_error));
    }
    for (const auto& [side, lines] :
         {std::pair("row", &part.thin.rows), std::pair("column", &part.thin.cols)}) {
      if (lines->empty()) continue;
      AddOn(component, "thin_lines",
            absl::StrFormat("has too few entries in %d %s(s), so its values there are guesses: %s.",
                            lines->size(), side, ListSome(*lines, false)));
    }
    if (part.hidden_spread > 0) {
      CoverError(part.hidden_spread * component.Norm(), component);
      AddOn(component, "components_in_doubt",
            "may be the mean of several: its noise grows with the designs as theirs would. Its "
            "relative error allows for that. More samples would settle it.");
    }
    if (part.lacks_rank) {
      AddOn(component, "rank_too_low",
            absl::StrFormat("has structure beyond rank %d. Allow a higher rank or more components, "
                            "or add samples.",
                            component.rank()));
    }
  }

  // Widens the errors to reach a model that the samples cannot tell from this one.
  void OnRival(const Mixture& rival) {
    std::vector<Component>& components = estimate_.mixture.components;
    const bool larger = rival.components.size() > components.size();
    for (size_t k = 0; k < std::max(rival.components.size(), components.size()); ++k) {
      const Component& other = larger ? rival.components[k] : Nearest(components[k], rival);
      Component& own =
          components[larger ? &Nearest(other, estimate_.mixture) - components.data() : k];
      CoverError(std::min(Distance(own, other), larger ? own.Norm() : HUGE_VAL), own);
    }
    if (larger || !GivenComponents(options_)) {
      Add("components_in_doubt",
          absl::StrCat("The samples do not rule out ", rival.components.size(),
                       " component(s); the relative errors allow for that. More samples would "
                       "settle it."));
    } else {
      AddOn(components.back(), "spare_component",
            absl::StrFormat("(weight %.3f) may be a chance alignment, or a duplicate of another: "
                            "the evidence is higher for %d component(s). Ask for fewer, or leave "
                            "the number open.",
                            components.back().weight, rival.components.size()));
    }
  }

  void OnLines() {
    if (facts_.blended) {
      Add("unresolved_mixture",
          "The entries seem to come from several matrices, which they are too few to tell apart, "
          "so this fit is a blend of them. Add samples, or give groups of entries that come from "
          "one matrix.");
    }
    if (facts_.grouped_side) {
      Add("grouped_lines",
          absl::StrFormat(
              "The groups are whole %1$ss, so a component is known only in its own "
              "%1$ss, to a relative error of %2$.2g or less. In the others it holds the "
              "nearest point of its subspace, which its relative error counts as "
              "unknown.",
              facts_.grouped_side == Side::kRows ? "row" : "column", facts_.grouped_error));
    }
    NoteEmptyLines(estimate_);
  }

  void OnDesigns(const IdleEntries& idle) {
    const bool named = idle.side.empty();
    const auto add = [&](const char* code, const char* text, const std::vector<int64_t>& entries,
                         int64_t column) {
      Add(code,
          named ? absl::StrCat(text, ListSome(entries, true), ".")
                : absl::StrCat(text, idle.side, " ", ListSome(entries, false), " of the designs."),
          named ? std::optional(column) : std::nullopt);
    };
    if (!idle.constant.empty()) {
      add("constant_features",
          "Constant in every sample, so left out with coefficients of 0: ", idle.constant,
          idle.constant.front());
    }
    if (!idle.dependent.empty()) {
      add("dependent_features",
          "Copies or combinations of one another, so only their joint effect is known and they "
          "share it: ",
          idle.dependent, idle.dependent.back());
    }
  }

  void OnSamples() {
    const auto used = static_cast<double>(estimate_.samples_used);
    const auto add = [&](const char* code, const std::vector<int64_t>& named,
                         const std::string& text) {
      if (named.empty()) return;
      estimate_.Add(
          {.code = code, .text = absl::StrCat(named.size(), text), .samples = ToRanges(named)});
    };
    add("outliers", facts_.outliers,
        absl::StrFormat(" of the samples (%.2g%%) fit no component and are set aside as outliers.",
                        100 * static_cast<double>(facts_.outliers.size()) / used));
    add("outliers", facts_.wild_designs,
        " sample(s) have designs hundreds of times the usual size, and are set aside as outliers. "
        "If they are right, transform the feature that is so large.");
    add("repeated_samples", facts_.dropped_copies,
        " samples repeat the row, column and response of an earlier one. Copies tell nothing new, "
        "so each counts once.");
    if (static_cast<double>(facts_.merged_copies) > kNotableCopies * used) {
      Add("repeated_samples",
          absl::StrCat(facts_.merged_copies, " of the ", estimate_.samples_used,
                       " samples are exact copies of others. They weigh in the fit, but count once "
                       "for the number of components and for the errors. If they are independent "
                       "samples, tally them and give --counts."));
    }
  }

 private:
  bool IsZeros(const PartFacts& part) const {
    return facts_.parts.size() > 1 && part.zero_share > kMostZeroShare;
  }

  void Add(const char* code, std::string text, std::optional<int64_t> feature = std::nullopt) {
    estimate_.Add(
        {.code = code, .text = std::move(text), .column = feature ? ColumnOf(*feature) : ""});
  }
  void AddOn(const Component& component, const char* code, std::string text) {
    estimate_.Add({.code = code, .text = std::move(text), .component = component.id});
  }

  // A factor's level is named column=level.
  std::string ColumnOf(int64_t feature) const {
    if (options_.feature_names.empty()) return "";
    return options_.feature_names[feature].substr(0, options_.feature_names[feature].find('='));
  }
  std::string Name(int64_t feature) const {
    return options_.feature_names.empty()
               ? absl::StrCat("feature ", feature)
               : absl::StrCat("\"", options_.feature_names[feature], "\"");
  }
  std::string ListSome(const std::vector<int64_t>& items, bool features) const {
    constexpr size_t kMostNamed = 12;
    std::vector<std::string> names;
    for (size_t i = 0; i < std::min(items.size(), kMostNamed); ++i)
      names.push_back(features ? Name(items[i]) : absl::StrCat(items[i]));
    if (items.size() > kMostNamed)
      names.push_back(absl::StrCat(items.size() - kMostNamed, " more"));
    return absl::StrJoin(names, ", ");
  }

  const Facts& facts_;
  const FitOptions& options_;
  Estimate& estimate_;
};

}  // namespace

FitResult Judge(Entrant entrant, const FitOptions& options) {
  const Facts& facts = entrant.facts;
  Estimate& estimate = entrant.estimate;
  const Verdict verdict = VerdictOn(facts, estimate.mixture, options);
  estimate.status = verdict.status;
  estimate.samples_needed = verdict.samples_needed;
  if (verdict.finding) estimate.Add(*verdict.finding);
  PadTo(GivenComponents(options).value_or(0), entrant);
  const std::vector<int> places = Renumber(entrant);
  std::vector<Component>& components = estimate.mixture.components;

  Reporter reporter(facts, options, estimate);
  reporter.OnResponses();
  reporter.OnNoise();
  reporter.OnWeights();
  for (size_t k = facts.parts.size(); k < places.size(); ++k)
    reporter.OnSpare(components[places[k]]);
  for (size_t k = 0; k < facts.parts.size(); ++k)
    reporter.OnPart(facts.parts[k], components[places[k]]);
  if (facts.rival) reporter.OnRival(*facts.rival);
  for (const IdleEntries& idle : facts.idle) reporter.OnDesigns(idle);
  reporter.OnSamples();
  reporter.OnLines();
  return {std::move(estimate), std::move(entrant.responsibilities)};
}

void JudgeProvisional(bool standard, Estimate& estimate) {
  estimate.status = EstimateStatus::kProvisional;
  if (standard) return;
  estimate.Add({.code = "nonstandard_designs",
                .text = "The designs are not standard Gaussian, which the running moments assume, "
                        "so this estimate may be far off. Refine to get one that holds for any "
                        "designs."});
}

void NoteEmptyLines(Estimate& estimate) {
  std::erase_if(estimate.findings, [](const Finding& each) { return each.code == "empty_lines"; });
  estimate.SetFindings(estimate.findings);
  std::vector<std::string> empty;
  const auto count = [&](const Vector& counts, const char* lines) {
    if (const auto unused = (counts.array() == 0).count(); unused > 0)
      empty.push_back(absl::StrCat(unused, " of the ", counts.size(), lines));
  };
  count(estimate.mixture.row_counts, " rows");
  count(estimate.mixture.col_counts, " columns");
  if (empty.empty()) return;
  estimate.Add({.code = "empty_lines",
                .text = absl::StrCat("No sample lies in ", absl::StrJoin(empty, " and "),
                                     ". They hold the mean of the others, and the relative errors "
                                     "leave them out.")});
}

void CoverError(double error, Component& component) {
  constexpr double kLargest = 1e6;  // Stands for that of a zero matrix, since JSON has no infinity.
  const double relative = error / component.Norm();
  component.relative_error =
      std::max(component.relative_error.value_or(0), relative < kLargest ? relative : kLargest);
}

}  // namespace mixsense
