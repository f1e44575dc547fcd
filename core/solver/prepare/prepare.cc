#include "core/solver/prepare/prepare.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/model/observed.h"
#include "core/model/prediction.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"
#include "core/solver/plan.h"
#include "core/solver/prepare/copies.h"
#include "core/solver/prepare/wild_designs.h"
#include "core/solver/problem.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// A family of counts has no outlier class, so designs this many times the usual size are set aside.
constexpr double kWildSize = 300;
// A few equal rows may be chance, and change nothing.
constexpr double kNotableCopies = 0.02;

absl::Status CheckArrays(const Samples& samples, const FitOptions& options) {
  const Family family = options.family.value_or(Family::kGaussian);
  const bool has_trials = samples.has(&SampleBlock::trials);
  if (has_trials && family != Family::kBinomial) {
    return absl::InvalidArgumentError(
        "the samples have trials, which only the binomial family uses. Give --family binomial, or "
        "leave the trials out.");
  }
  if (options.method == Method::kPaper &&
      (samples.gate_count() > 0 || samples.has(&SampleBlock::offsets) ||
       samples.has(&SampleBlock::counts))) {
    return absl::InvalidArgumentError(
        "the method paper takes no gates, offsets or counts. Use the method auto.");
  }
  return CheckResponses(family, samples);
}

// The positions of the samples that count for anything.
std::vector<int64_t> CountedPositions(const Samples& all) {
  Vector weights = CountedWeights(all);
  if (all.has(&SampleBlock::trials))
    weights.array() *= ValuesOf(all, &SampleBlock::trials, 1).array();
  std::vector<int64_t> positions;
  positions.reserve(weights.size());
  for (int64_t i = 0; i < weights.size(); ++i) {
    if (weights[i] > 0) positions.push_back(i);
  }
  return positions;
}

void SetWildDesignsAside(const std::vector<int64_t>& positions, const Plan& plan,
                         Prepared& prepared) {
  std::vector<int64_t> wild = FindWildDesigns(prepared.samples, plan.has_features, kWildSize);
  if (wild.empty()) return;
  prepared.samples = Without(prepared.samples, wild);
  for (int64_t& position : wild) position = positions[position];
  prepared.findings.push_back(
      {.code = "outliers",
       .text = absl::StrCat(wild.size(),
                            " sample(s) have designs hundreds of times the usual size, and are set "
                            "aside as outliers. "
                            "If they are right, transform the feature that is so large."),
       .samples = ToRanges(wild)});
}

void NameOutliers(const Samples& all, FitResult& result) {
  if (result.estimate.mixture.outliers.weight == 0) return;
  const Vector explained = result.responsibilities.rowwise().sum();
  std::vector<int64_t> outliers;
  for (const int64_t i : CountedPositions(all)) {
    if (explained[i] < 0.5) outliers.push_back(i);
  }
  if (outliers.empty() || result.estimate.Has("outliers")) return;
  result.estimate.Add(
      {.code = "outliers",
       .text = absl::StrFormat(
           "%d of the samples (%.2g%%) fit no component and are set aside as outliers.",
           outliers.size(),
           100.0 * static_cast<double>(outliers.size()) / static_cast<double>(all.count())),
       .samples = ToRanges(outliers)});
}

}  // namespace

absl::StatusOr<Prepared> Prepare(const Samples& samples, const FitOptions& options) {
  RETURN_IF_ERROR(ValidateOptions(options, samples.design()));
  if (samples.count() == 0)
    return absl::FailedPreconditionError("there are no samples to fit. Add some first.");
  if (!samples.has_responses())
    return absl::InvalidArgumentError("these samples have no responses. Give y to fit them.");
  RETURN_IF_ERROR(CheckArrays(samples, options));
  const std::vector<int64_t> positions = CountedPositions(samples.Unshared());
  if (positions.empty()) {
    return absl::FailedPreconditionError(
        "every sample has weight 0, or a count of 0, or no trials. Give some a positive weight.");
  }
  Prepared prepared{samples.Select(positions), std::ssize(positions)};
  if (const int components = GivenComponents(options).value_or(1);
      components > CountSamples(prepared.samples)) {
    return absl::InvalidArgumentError(absl::StrCat(components, " components are impossible with ",
                                                   prepared.counted,
                                                   " sample(s). Ask for fewer, or add samples."));
  }
  // Entries cannot be wild, and their own fit finds copies while it sorts them.
  const Plan plan = PlanFor(samples.design());
  if (options.method == Method::kPaper || plan.has_lines) return prepared;
  if (!HasNoiseLevel(options.family.value_or(Family::kGaussian)))
    SetWildDesignsAside(positions, plan, prepared);
  const int64_t before = prepared.samples.count();
  prepared.samples = MergeCopies(prepared.samples);
  if (const int64_t copies = before - prepared.samples.count();
      static_cast<double>(copies) > kNotableCopies * static_cast<double>(before)) {
    prepared.findings.push_back(
        {.code = "repeated_samples",
         .text = absl::StrCat(
             copies, " of the ", before,
             " samples are exact copies of others. They weigh in the fit, but count once for "
             "the number of components and for the errors. If they are independent samples, tally "
             "them and give --counts.")});
  }
  return prepared;
}

absl::Status Complete(const Samples& samples, const Prepared& prepared, FitResult& result) {
  if (prepared.samples.count() < samples.count()) {
    ASSIGN_OR_RETURN(Classification all, Classify(result.estimate.mixture, samples));
    result.responsibilities = std::move(all.responsibilities);
  }
  result.responsibilities = GatherRows(samples, std::move(result.responsibilities));
  result.estimate.samples_used = prepared.counted;
  NameOutliers(samples.Unshared(), result);
  for (const Finding& finding : prepared.findings) result.estimate.Add(finding);
  return absl::OkStatus();
}

}  // namespace mixsense
