// The status. Doubts are taken in the order in which a user should remove them.
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/model/matching.h"
#include "core/solver/judge/judge.h"

namespace mixsense {
namespace {

// Advice aims at so many samples for each unknown, and at predictions with this relative error.
constexpr double kAdvisedPerUnknown = 4;
constexpr double kAdvisedError = 0.15;
// A part this many times as noisy as another is suspect until it has the samples to be split.
constexpr double kSuspectVarianceRatio = 100;
// More of a matrix than this in rows and columns that its entries do not determine is no result.
constexpr double kMostThinShare = 0.1;

Verdict TooFew(const Facts& facts, double wanted, absl::string_view reason) {
  wanted = std::max(wanted, 1.5 * facts.samples);
  const double unit = std::pow(10.0, std::max(std::floor(std::log10(wanted)) - 1, 0.0));
  const auto needed = static_cast<int64_t>(std::ceil(wanted / unit) * unit);
  return {EstimateStatus::kInsufficientSamples, needed,
          Finding{.code = "too_few_samples",
                  .text = absl::StrCat(reason, " There are ", std::llround(facts.samples),
                                       " samples; about ", needed, " or more are needed.")}};
}

Verdict Unsettled(const char* code, std::string text) {
  return {EstimateStatus::kNotConverged, std::nullopt, Finding{code, std::move(text)}};
}

// Whether a model of more components, which the samples do not rule out, has quite other matrices.
bool HasDistantRival(const Facts& facts, const Mixture& mixture) {
  return facts.rival && facts.rival->components.size() > mixture.components.size() &&
         std::any_of(facts.rival->components.begin(), facts.rival->components.end(),
                     [&](const Component& other) {
                       const Component& own = Nearest(other, mixture);
                       return Distance(own, other) > own.Norm() / 2;
                     });
}

std::optional<Verdict> OnTheSamples(const Facts& facts) {
  if (facts.samples < facts.least_samples) {
    return TooFew(facts, facts.usual_samples,
                  absl::StrCat("Even one component has ", facts.least_unknowns, " unknowns."));
  }
  double error = 0;
  for (const PartFacts& part : facts.parts) {
    error = std::max(error, std::isnan(part.error) ? HUGE_VAL : part.error);
    if (part.mass >= part.least_mass) continue;
    return TooFew(facts,
                  std::max(facts.usual_samples,
                           facts.samples * kAdvisedPerUnknown * part.unknowns / part.mass),
                  absl::StrFormat("A component has %.0f unknowns but only about %.0f samples.",
                                  part.unknowns, part.mass));
  }
  if (!(facts.gain > 0) || error > facts.largest_error) {
    return TooFew(facts,
                  facts.usual_samples > 2 * facts.samples
                      ? facts.usual_samples
                      : facts.samples * std::min(std::pow(error / kAdvisedError, 2), 10.0),
                  "The fit does not stand out clearly from the noise: either the responses do not "
                  "depend on the designs, or the samples are too few to show how.");
  }
  for (const PartFacts& part : facts.parts) {
    if (part.thin.share <= kMostThinShare) continue;
    return TooFew(
        facts, facts.samples * (1 + 4 * std::sqrt(part.thin.share)),
        absl::StrFormat("About %.0f%% of a matrix lies in rows or columns with too few entries.",
                        100 * part.thin.share));
  }
  if (!facts.lucky) return std::nullopt;
  return TooFew(facts, std::max(facts.usual_samples, 3 * facts.samples),
                "The fit holds only for these very samples, and would not for others.");
}

// With K open, in a search that needs many samples to find a further part.
std::optional<Verdict> OnHiddenParts(const Facts& facts, const Mixture& mixture) {
  if (HasDistantRival(facts, mixture)) {
    return TooFew(facts, std::max(facts.usual_samples, 2 * facts.samples),
                  "The number of components is in doubt.");
  }
  double least_variance = HUGE_VAL;
  for (const PartFacts& part : facts.parts)
    least_variance = std::min(least_variance, part.variance);
  for (const PartFacts& part : facts.parts) {
    const double enough = 3 * facts.split_per_unknown * part.unknowns;
    if (part.variance > std::max(kSuspectVarianceRatio * least_variance, 0.01) &&
        part.mass < enough) {
      return TooFew(
          facts, facts.samples * enough / part.mass,
          "One component is far noisier than another, and may be several that are not told apart.");
    }
  }
  return std::nullopt;
}

Verdict OnTheSearch(const Facts& facts, const Mixture& mixture, int wanted) {
  const auto found = static_cast<int>(mixture.components.size());
  const bool exact = mixture.outliers.weight <= 0.01 &&
                     std::all_of(facts.parts.begin(), facts.parts.end(), [](const PartFacts& part) {
                       return part.variance < kExactVariance;
                     });
  if (facts.indistinct || (found < wanted && !exact)) {
    const std::string reason =
        absl::StrCat("The samples do not separate ", std::max(wanted, found), " components.");
    if (facts.samples < 2 * facts.usual_samples)
      return TooFew(facts, 2 * facts.usual_samples, reason);
    return Unsettled("components_not_separated", reason + " Ask for fewer, or add samples.");
  }
  if (found != wanted && facts.stray_share > 0) {
    const std::string reason =
        absl::StrFormat("No component explains %.1f%% of the samples.", 100 * facts.stray_share);
    if (const double enough = facts.split_per_unknown * facts.parts[0].unknowns / facts.stray_share;
        facts.samples < enough)
      return TooFew(facts, enough, reason + " They may be one more, but are too few to tell.");
    if (facts.stray_share > kMostOutlierWeight) {
      return Unsettled("many_unexplained", reason +
                                               " Try more samples, another seed, or give the "
                                               "number of components.");
    }
  }
  if (facts.stop != Stop::kSettled) {
    return Unsettled("still_moving",
                     absl::StrCat("The fit was still moving after ", facts.steps,
                                  " iterations. Allow more iterations, or ask for fewer components "
                                  "or a lower rank."));
  }
  if (facts.interchangeable) {
    return Unsettled("interchangeable_lines",
                     "Two components share their row or column space, so these samples cannot tell "
                     "which of them a row or column belongs to. Give groups of samples that come "
                     "from one matrix.");
  }
  // Its finding stands beside any other.
  return {facts.blended ? EstimateStatus::kNotConverged : EstimateStatus::kConverged};
}

Verdict OnThePaper(const Facts& facts, const std::string& failure) {
  if (facts.samples < facts.usual_samples)
    return TooFew(facts, facts.usual_samples,
                  failure + " The method auto needs far fewer samples.");
  return Unsettled("paper_method_failed",
                   failure +
                       " The paper's method needs standard Gaussian designs, no intercept, and "
                       "components of similar weight and size. Give their number and rank, "
                       "or use the method auto.");
}

}  // namespace

Verdict VerdictOn(const Facts& facts, const Mixture& mixture, const FitOptions& options) {
  if (!facts.paper_failure.empty()) return OnThePaper(facts, facts.paper_failure);
  const std::optional<int> wanted = GivenComponents(options);
  std::optional<Verdict> verdict = OnTheSamples(facts);
  if (!verdict && !wanted && facts.split_per_unknown > 0) verdict = OnHiddenParts(facts, mixture);
  return verdict ? *verdict : OnTheSearch(facts, mixture, wanted.value_or(0));
}

}  // namespace mixsense
