#include "core/solver/fit.h"

#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/model/prediction.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"
#include "core/samples/threads.h"
#include "core/solver/automatic_method.h"
#include "core/solver/paper/paper_method.h"
#include "core/solver/paper/tensor_method.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The samples that have weight, if they can be fitted with these options.
absl::StatusOr<Samples> CountedSamples(const Samples& samples, const FitOptions& options) {
  RETURN_IF_ERROR(ValidateOptions(options, samples.design()));
  if (samples.count() == 0) {
    return absl::FailedPreconditionError("there are no samples to fit. Add some first.");
  }
  if (!samples.has_responses()) {
    return absl::InvalidArgumentError("these samples have no responses. Give y to fit them.");
  }
  const Vector weights = Weights(samples.Unshared());
  std::vector<int64_t> positions;
  for (int64_t i = 0; i < weights.size(); ++i) {
    if (weights[i] > 0) positions.push_back(i);
  }
  const auto count = static_cast<int64_t>(positions.size());
  if (count == 0) {
    return absl::FailedPreconditionError("every sample has weight 0. Give some a positive weight.");
  }
  if (const int components = GivenComponents(options).value_or(1); components > count) {
    return absl::InvalidArgumentError(absl::StrCat(components, " components are impossible with ",
                                                   count,
                                                   " sample(s). Ask for fewer, or add samples."));
  }
  return samples.Select(positions);
}

absl::StatusOr<FitResult> FitFrom(const Samples& samples, const Mixture* start,
                                  const FitOptions& options, const Monitor& monitor) {
  ASSIGN_OR_RETURN(const Samples counted, CountedSamples(samples, options));
  FitResult result =
      options.method == Method::kPaper
          ? FitByPaper(counted, options, TensorMethod(options.seed, options.split_samples), monitor)
          : FitAutomatically(counted, start, options, monitor);
  if (monitor.IsCancelled()) return absl::CancelledError("the fit was cancelled.");
  if (counted.count() < samples.count()) {
    ASSIGN_OR_RETURN(Classification all, Classify(result.estimate.mixture, samples));
    result.responsibilities = std::move(all.responsibilities);
  }
  result.responsibilities = GatherRows(samples, std::move(result.responsibilities));
  return result;
}

absl::StatusOr<FitResult> FitOnThreads(const Samples& samples, const Mixture* start,
                                       const FitOptions& options, const Monitor& monitor) {
  absl::StatusOr<FitResult> result;
  WithThreads(options.threads, [&] { result = FitFrom(samples, start, options, monitor); });
  return result;
}

}  // namespace

absl::StatusOr<FitResult> Fit(const Samples& samples, const FitOptions& options,
                              const Monitor& monitor) {
  return FitOnThreads(samples, nullptr, options, monitor);
}

absl::StatusOr<FitResult> Refit(const Samples& samples, const Mixture& start,
                                const FitOptions& options, const Monitor& monitor) {
  if (start.shape != samples.shape()) {
    return absl::InvalidArgumentError(absl::StrCat("the start is for ", ToString(start.shape),
                                                   " designs, but these are ",
                                                   ToString(samples.shape()), "."));
  }
  return FitOnThreads(samples, start.components.empty() ? nullptr : &start, options, monitor);
}

}  // namespace mixsense
