#include "core/solver/method/prepare.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/prediction.h"
#include "core/samples/screening.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Without an outlier class to take them, designs this many times the usual size are set aside.
constexpr double kWildSize = 300;

absl::Status CheckArrays(const Samples& samples, const Noise& noise, const FitOptions& options) {
  if (samples.has(&SampleBlock::trials) && !noise.takes_trials()) {
    return absl::InvalidArgumentError(
        "the samples have trials, which only the binomial family uses, and betabinomial. Give "
        "--family binomial, or leave the trials out.");
  }
  if (options.method == Method::kPaper &&
      (samples.gate_count() > 0 || samples.has(&SampleBlock::offsets) ||
       samples.has(&SampleBlock::counts))) {
    return absl::InvalidArgumentError(
        "the method paper takes no gates, offsets or counts. Use the method auto.");
  }
  return CheckResponses(noise.family(), samples);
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

}  // namespace

absl::StatusOr<Prepared> Prepare(const Kind& kind, const Samples& samples,
                                 const FitOptions& options) {
  RETURN_IF_ERROR(ValidateOptions(options, samples.design()));
  if (samples.count() == 0)
    return absl::FailedPreconditionError("there are no samples to fit. Add some first.");
  if (!samples.has_responses())
    return absl::InvalidArgumentError("these samples have no responses. Give y to fit them.");
  const Noise& noise = *NoisesFor(options.family).front();
  RETURN_IF_ERROR(CheckArrays(samples, noise, options));
  const std::vector<int64_t> positions = CountedPositions(samples.Unshared());
  if (positions.empty()) {
    return absl::FailedPreconditionError(
        "every sample has weight 0, or a count of 0, or no trials. Give some a positive weight.");
  }
  Prepared prepared{std::ssize(positions) == samples.count() ? samples : samples.Select(positions),
                    std::ssize(positions)};
  if (const int components = GivenComponents(options).value_or(1);
      components > CountSamples(prepared.samples)) {
    return absl::InvalidArgumentError(absl::StrCat(components, " components are impossible with ",
                                                   prepared.counted,
                                                   " sample(s). Ask for fewer, or add samples."));
  }
  if (options.method == Method::kPaper) return prepared;
  if (!noise.allows_outliers()) {
    prepared.wild_designs = kind.FindWild(prepared.samples, kWildSize);
    prepared.samples = Without(prepared.samples, prepared.wild_designs);
    for (int64_t& position : prepared.wild_designs) position = positions[position];
  }
  const int64_t before = prepared.samples.count();
  prepared.samples = kind.Distinct(prepared.samples);
  prepared.copies = before - prepared.samples.count();
  return prepared;
}

absl::Status Complete(const Samples& samples, const Prepared& prepared, Entrant& entrant) {
  Facts& facts = entrant.facts;
  const Mixture& mixture = entrant.estimate.mixture;
  if (prepared.samples.count() < samples.count()) {
    ASSIGN_OR_RETURN(Classification all, Classify(mixture, samples));
    entrant.responsibilities = std::move(all.responsibilities);
  }
  entrant.responsibilities = GatherRows(samples, std::move(entrant.responsibilities));
  entrant.estimate.samples_used = prepared.counted;
  if (prepared.counted < samples.count()) {
    const std::vector<int64_t> positions = CountedPositions(samples.Unshared());
    for (std::vector<int64_t>* named : {&facts.outliers, &facts.dropped_copies}) {
      for (int64_t& position : *named) position = positions[position];
    }
  }
  facts.wild_designs = prepared.wild_designs;
  facts.merged_copies = prepared.copies;
  if (mixture.outliers.weight == 0 || !facts.outliers.empty()) return absl::OkStatus();
  const Vector explained = entrant.responsibilities.rowwise().sum();
  for (const int64_t i : CountedPositions(samples.Unshared())) {
    if (explained[i] < 0.5) facts.outliers.push_back(i);
  }
  return absl::OkStatus();
}

Samples Kind::Distinct(const Samples& samples) const { return MergeCopies(samples); }

}  // namespace mixsense
