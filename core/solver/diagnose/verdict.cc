#include "core/solver/diagnose/verdict.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/model/matching.h"
#include "core/samples/outer_passes.h"
#include "core/solver/conversion.h"
#include "core/solver/diagnose/lucky_labels.h"
#include "core/solver/diagnose/thin_lines.h"
#include "core/solver/select/defects.h"
#include "core/solver/select/evidence.h"
#include "core/solver/step/step.h"

namespace mixsense {
namespace {

// The search needs about this many samples for each unknown when there is little noise.
constexpr double kSamplesPerUnknown = 4;
// With noise, a part needs the sum of these for each unknown, or choosing labels can hide a
// poor fit as low noise. Groups leave fewer labels to choose.
constexpr double kLeastSamplesPerUnknown = 1.25;
constexpr double kMoreForLabels = 0.35;
// A matrix whose predictions are off by more than this share of their size is not determined: it
// could as well be the blur of several. In a small matrix the search would have found those.
constexpr double kLargestPredictionError = 0.25;
constexpr double kLargestPredictionErrorIfSmall = 0.5;
constexpr double kSmallUnknowns = 30;
// A part this many times as noisy as another is suspect until it has the samples to be split.
constexpr double kSuspectVarianceRatio = 100;
// More of a matrix than this in rows and columns that its entries do not determine is no result.
constexpr double kMostThinShare = 0.1;
// Below this variance no choice of labels could make a fit by chance.
constexpr double kExactVariance = 1e-8;

double UsualSamples(const Samples& samples, const FitOptions& options) {
  return PlanFor(samples.design()).usual_per_unknown * AssumedUnknowns(samples.shape(), options);
}

int64_t ToTwoDigits(double count) {
  const double unit = std::pow(10.0, std::max(std::floor(std::log10(count)) - 1, 0.0));
  return static_cast<int64_t>(std::ceil(count / unit) * unit);
}

Verdict TooFew(const Samples& samples, double wanted, absl::string_view reason) {
  const double count = CountSamples(samples);
  const int64_t needed = ToTwoDigits(std::max(wanted, 1.5 * count));
  return {EstimateStatus::kInsufficientSamples, needed,
          Finding{.code = "too_few_samples",
                  .text = absl::StrCat(reason, " There are ", std::llround(count),
                                       " samples; about ", needed, " or more are needed.")}};
}

Verdict Unsettled(Finding finding) {
  return {EstimateStatus::kNotConverged, std::nullopt, std::move(finding)};
}

// Whether the candidate has more evidence than one component with no matrix.
bool BeatsAConstant(const Outcome& outcome) {
  constexpr int kRounds = 8;
  // Predictions that are this sure of themselves leave no doubt.
  if (WorstPredictionError(outcome) < 0.05) return true;
  const Problem& problem = outcome.problem;
  const Candidate& candidate = outcome.candidate;
  Candidate constant{{{.matrix = candidate.parts[0].matrix.Truncated(0)}},
                     candidate.outliers,
                     candidate.family,
                     candidate.degrees_of_freedom};
  SetOutlierWeight(candidate.outliers.weight, constant);
  constant.residuals = problem.responses();
  Evaluate(problem, constant);
  double last = -HUGE_VAL;
  for (int round = 0; round < kRounds && std::abs(constant.log_likelihood - last) > 0.01; ++round) {
    last = constant.log_likelihood;
    const Demand demand = DemandOf(problem, outcome.rules, constant);
    const double shift = problem.Sum(demand.scores) / std::max(problem.Sum(demand.weights), 1e-9);
    if (problem.coordinates().intercept) constant.residuals.array() -= std::clamp(shift, -2.0, 2.0);
    Tally(problem, constant);
    UpdateNoise(problem, outcome.rules, constant);
  }
  return LogEvidence(problem, candidate) > LogEvidence(problem, constant);
}

// The verdict if a part has fewer samples than `least` gives for it.
std::optional<Verdict> JudgeMasses(const Outcome& outcome, const FitOptions& options,
                                   absl::FunctionRef<double(const Part&)> least) {
  const Samples& samples = outcome.problem.samples();
  for (const Part& part : outcome.candidate.parts) {
    if (part.mass >= least(part)) continue;
    const double unknowns = outcome.problem.Unknowns(part.matrix.rank());
    return TooFew(samples,
                  std::max(UsualSamples(samples, options),
                           CountSamples(samples) * kSamplesPerUnknown * unknowns / part.mass),
                  absl::StrFormat("A component has %.0f unknowns but only about %.0f samples.",
                                  unknowns, part.mass));
  }
  return std::nullopt;
}

Verdict LostInNoise(const Outcome& outcome, const FitOptions& options) {
  const Samples& samples = outcome.problem.samples();
  const double count = CountSamples(samples);
  const double usual = UsualSamples(samples, options);
  return TooFew(samples,
                usual > 2 * count
                    ? usual
                    : count * std::min(std::pow(WorstPredictionError(outcome) / 0.15, 2), 10.0),
                "The fit does not stand out clearly from the noise: either the responses do not "
                "depend on the designs, or the samples are too few to show how.");
}

// Whether the search among entries had the samples to take a blur of several matrices apart. A
// matrix has only so many entries, so real ones never get much further than this.
bool HasEntriesToSplit(const Outcome& outcome) {
  constexpr double kEntriesPerUnknown = 6;
  const Problem& problem = outcome.problem;
  return problem.plan().has_lines && outcome.candidate.size() == 1 &&
         problem.mass() > kEntriesPerUnknown * CountParameters(problem, outcome.candidate);
}

// Whether a model of more components, which the samples do not rule out, has quite other matrices.
bool HasDistantRival(const Outcome& outcome) {
  constexpr double kDistantShare = 0.5;
  if (!outcome.rival || std::ssize(outcome.rival->components) <= outcome.candidate.size())
    return false;
  const Mixture chosen = ToMixture(outcome.problem, outcome.candidate);
  return std::any_of(outcome.rival->components.begin(), outcome.rival->components.end(),
                     [&](const Component& other) {
                       const Component& own = Nearest(other, chosen);
                       return Distance(own, other) > kDistantShare * own.Norm();
                     });
}

// If each sample meets one line of this side, only the low rank ties a part's lines together. That
// fails between two parts that share a direction on the other side.
bool CanExchangeLines(const Outcome& outcome, Side side) {
  constexpr double kSharedCosine = 0.99;
  const Samples& samples = outcome.problem.samples();
  if (!outcome.problem.grouping().empty()) return false;
  // Signs leave the size of a sum unchanged only if it has one term.
  const Array signs = Random(0).Normal(LengthOf(side, samples.shape()), 1).array().sign();
  const Matrix sums =
      SideProducts(samples, side, Beside(signs.abs().matrix(), signs.matrix())).cwiseAbs();
  if (outcome.problem.Sum((sums.col(0) - sums.col(1)).cwiseAbs()) > 0) return false;
  const auto other = [&](const Part& part) -> const Matrix& {
    return side == Side::kRows ? part.matrix.right : part.matrix.left;
  };
  for (const Part& a : outcome.candidate.parts) {
    for (const Part& b : outcome.candidate.parts) {
      if (&a < &b && QuickSvd(TransposeTimes(other(a), other(b))).values[0] > kSharedCosine)
        return true;
    }
  }
  return false;
}

// Whether the search has found all that is there, and come to rest.
Verdict JudgeSearch(const Outcome& outcome, const FitOptions& options) {
  const Problem& problem = outcome.problem;
  const Candidate& candidate = outcome.candidate;
  const double count = CountSamples(problem.samples());
  const int wanted = GivenComponents(options).value_or(0);
  const double usual = UsualSamples(problem.samples(), options);
  const bool exact = std::all_of(candidate.parts.begin(), candidate.parts.end(),
                                 [](const Part& part) { return part.variance < kExactVariance; });
  if (candidate.size() < wanted && (!exact || candidate.outliers.weight > 0.01)) {
    const std::string reason = absl::StrCat("The samples do not separate ", wanted, " components.");
    if (count < 2 * usual) return TooFew(problem.samples(), 2 * usual, reason);
    return Unsettled({.code = "components_not_separated",
                      .text = absl::StrCat(reason, " Ask for fewer, or add samples.")});
  }
  if (candidate.size() != wanted && StraysMayBeAPart(problem, candidate)) {
    const double stray = candidate.outliers.weight;
    const std::string reason =
        absl::StrFormat("No component explains %.1f%% of the samples.", 100 * stray);
    const double enough = kSamplesPerUnknown * problem.Unknowns(candidate.parts[0].matrix.rank());
    if (!problem.plan().cheap_steps && stray * problem.mass() < enough) {
      return TooFew(problem.samples(), enough / stray,
                    absl::StrCat(reason, " They may be one more, but are too few to tell."));
    }
    if (stray > kMostOutlierWeight) {
      return Unsettled(
          {.code = "many_unexplained",
           .text = absl::StrCat(
               reason, " Try more samples, another seed, or give the number of components.")});
    }
  }
  if (!candidate.converged) {
    return Unsettled(
        {.code = "still_moving",
         .text = absl::StrCat(
             "The fit was still moving after ", outcome.rules.max_iterations,
             " iterations. Allow more iterations, or ask for fewer components or a lower rank.")});
  }
  return {};
}

}  // namespace

std::optional<Verdict> JudgeTable(const Outcome& outcome, const FitOptions& options) {
  const auto least = [&](const Part&) { return LeastMass(outcome.problem, {}, 1); };
  if (std::optional<Verdict> verdict = JudgeMasses(outcome, options, least)) return verdict;
  return BeatsAConstant(outcome) ? std::nullopt : std::optional(LostInNoise(outcome, options));
}

std::optional<Verdict> JudgeMatrices(const Outcome& outcome, const FitOptions& options) {
  const Problem& problem = outcome.problem;
  const Samples& samples = problem.samples();
  const double count = CountSamples(samples);
  const double usual = UsualSamples(samples, options);
  const auto least = [&](const Part& part) {
    const int rank = part.matrix.rank();
    return part.variance < kExactVariance
               ? LeastMass(problem, {}, rank) - 2
               : (kLeastSamplesPerUnknown +
                  kMoreForLabels * problem.grouping().labels_per_sample()) *
                     problem.Unknowns(rank);
  };
  if (std::optional<Verdict> verdict = JudgeMasses(outcome, options, least)) return verdict;
  const double largest = problem.Unknowns(1) < kSmallUnknowns || HasEntriesToSplit(outcome)
                             ? kLargestPredictionErrorIfSmall
                             : kLargestPredictionError;
  if (!(WorstPredictionError(outcome) < largest)) return LostInNoise(outcome, options);
  for (int k = 0; k < outcome.candidate.size(); ++k) {
    if (const double share = FindThinLines(problem, outcome.candidate, k).share;
        share > kMostThinShare) {
      return TooFew(
          samples, count * (1 + 4 * std::sqrt(share)),
          absl::StrFormat("About %.0f%% of a matrix lies in rows or columns with too few entries.",
                          100 * share));
    }
  }
  if (GivenComponents(options)) return std::nullopt;
  if (HasDistantRival(outcome)) {
    return TooFew(samples, std::max(usual, 2 * count), "The number of components is in doubt.");
  }
  double least_variance = HUGE_VAL;
  for (const Part& part : outcome.candidate.parts)
    least_variance = std::min(least_variance, part.variance);
  for (const Part& part : outcome.candidate.parts) {
    const double enough = 3 * kSamplesPerUnknown * problem.Unknowns(part.matrix.rank());
    if (part.variance > std::max(kSuspectVarianceRatio * least_variance, 0.01) &&
        part.mass < enough) {
      return TooFew(
          samples, count * enough / part.mass,
          "One component is far noisier than another, and may be several that are not told apart.");
    }
  }
  return std::nullopt;
}

std::optional<Verdict> JudgeOuterProducts(const Outcome& outcome, const FitOptions& options) {
  if (std::optional<Verdict> verdict = JudgeMatrices(outcome, options)) return verdict;
  if (!CanExchangeLines(outcome, Side::kRows) && !CanExchangeLines(outcome, Side::kColumns))
    return std::nullopt;
  return Unsettled({.code = "interchangeable_lines",
                    .text = "Each sample meets one row or column alone, and the components could "
                            "exchange such lines without a change of rank. Give --group, or the "
                            "number of components and their rank."});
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

double WorstPredictionError(const Outcome& outcome) {
  double worst = 0;
  for (int k = 0; k < outcome.candidate.size(); ++k) {
    worst = std::max(worst, PredictionError(outcome.problem, outcome.candidate.parts[k]) /
                                std::max(Signal(outcome.problem, outcome.candidate, k), 1e-300));
  }
  return std::sqrt(worst);
}

std::optional<Verdict> JudgeSampleCount(const Samples& samples, const FitOptions& options) {
  const int rank =
      options.rank.empty() ? 1 : *std::min_element(options.rank.begin(), options.rank.end());
  const int64_t unknowns = DegreesOfFreedom(samples.shape(), rank) + (options.intercept ? 1 : 0);
  if (CountSamples(samples) >=
      std::floor((1 + PlanFor(samples.design()).spare_mass) * static_cast<double>(unknowns)) + 2)
    return std::nullopt;
  return TooFew(samples, UsualSamples(samples, options),
                absl::StrCat("Even one component has ", unknowns, " unknowns."));
}

Verdict Judge(const Outcome& outcome, const FitOptions& options) {
  if (std::optional<Verdict> verdict = outcome.problem.plan().judge_sufficiency(outcome, options))
    return *verdict;
  const Samples& samples = outcome.problem.samples();
  Luck luck = TestForLuck(outcome);
  Verdict verdict =
      luck.decisive
          ? TooFew(samples, std::max(UsualSamples(samples, options), 3 * CountSamples(samples)),
                   "The fit holds only for these very samples, and would not for others.")
          : JudgeSearch(outcome, options);
  verdict.least_errors = std::move(luck.relative_errors);
  return verdict;
}

}  // namespace mixsense
