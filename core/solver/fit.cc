#include "core/solver/fit.h"

#include "absl/strings/str_cat.h"
#include "core/samples/threads.h"
#include "core/solver/designs/kinds.h"
#include "core/solver/judge/judge.h"
#include "core/solver/method/prepare.h"
#include "core/solver/paper/audit.h"
#include "core/solver/paper/tensor_method.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

absl::StatusOr<FitResult> FitFrom(const Samples& samples, const Mixture* start,
                                  const FitOptions& options, const Monitor& monitor) {
  const Kind& kind = KindOf(samples.design());
  ASSIGN_OR_RETURN(const Prepared prepared, Prepare(kind, samples, options));
  Entrant entrant = options.method == Method::kPaper
                        ? EnterByPaper(prepared.samples, options,
                                       TensorMethod(options.seed, options.split_samples), monitor)
                        : kind.Fit(prepared.samples, start, options, monitor);
  if (monitor.IsCancelled()) return absl::CancelledError("the fit was cancelled.");
  RETURN_IF_ERROR(Complete(samples, prepared, entrant));
  return Judge(std::move(entrant), options);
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
  if (!KindOf(samples.design()).Extends(start.shape, samples.shape())) {
    return absl::InvalidArgumentError(absl::StrCat("the start is for ", ToString(start.shape),
                                                   " designs, but these are ",
                                                   ToString(samples.shape()), "."));
  }
  return FitOnThreads(samples, start.components.empty() ? nullptr : &start, options, monitor);
}

}  // namespace mixsense
