#include "core/solver/fit.h"

#include "absl/strings/str_cat.h"
#include "core/samples/threads.h"
#include "core/solver/paper/paper_method.h"
#include "core/solver/paper/tensor_method.h"
#include "core/solver/plan.h"
#include "core/solver/prepare/prepare.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

FitResult FitCounted(const Samples& samples, const Mixture* start, const FitOptions& options,
                     const Monitor& monitor) {
  if (options.method == Method::kPaper)
    return FitByPaper(samples, options, TensorMethod(options.seed, options.split_samples), monitor);
  return PlanFor(samples.design()).fit(samples, start, options, monitor);
}

absl::StatusOr<FitResult> FitFrom(const Samples& samples, const Mixture* start,
                                  const FitOptions& options, const Monitor& monitor) {
  ASSIGN_OR_RETURN(const Prepared prepared, Prepare(samples, options));
  FitResult result = FitCounted(prepared.samples, start, options, monitor);
  if (monitor.IsCancelled()) return absl::CancelledError("the fit was cancelled.");
  RETURN_IF_ERROR(Complete(samples, prepared, result));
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
  const bool has_grown = PlanFor(samples.design()).has_lines &&
                         start.shape.rows <= samples.shape().rows &&
                         start.shape.cols <= samples.shape().cols;
  if (start.shape != samples.shape() && !has_grown) {
    return absl::InvalidArgumentError(absl::StrCat("the start is for ", ToString(start.shape),
                                                   " designs, but these are ",
                                                   ToString(samples.shape()), "."));
  }
  return FitOnThreads(samples, start.components.empty() ? nullptr : &start, options, monitor);
}

}  // namespace mixsense
