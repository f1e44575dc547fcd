// The three ways to a dataset's estimate: from the moments, by Refine, and by a refresh.
#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/solver/fit.h"
#include "core/solver/provisional.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "proto/names.h"
#include "server/datasets/dataset.h"
#include "server/datasets/settings.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

absl::Status NoSamples(const std::string& id) {
  return absl::FailedPreconditionError(
      absl::StrCat("dataset ", Quoted(id), " has no samples. Ingest some first."));
}

}  // namespace

absl::StatusOr<FitOptions> Dataset::RefreshOptions() const {
  const absl::MutexLock lock(&mutex_);
  return CheckedOptions(refresh_options_, settings_);
}

absl::Status Dataset::PublishProvisional(const MomentsOfRange& current, const FitOptions& options) {
  if (const std::shared_ptr<const Published> latest = estimates_->Latest()) {
    if (latest->estimate.status != EstimateStatus::kProvisional ||
        latest->message.samples().end() == current.samples.end) {
      return absl::OkStatus();
    }
  }
  if (current.samples.count() == 0 || current.samples == provisional_samples_) {
    return absl::OkStatus();
  }
  absl::StatusOr<Estimate> estimate = ProvisionalEstimate(current.moments, options);
  provisional_failure_ = estimate.status();
  if (estimate.ok()) return estimates_->Publish(*std::move(estimate), current.samples);
  provisional_samples_ = current.samples;
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<const Published>> Dataset::GetEstimate(int64_t version) {
  if (version != 0) return estimates_->Get(version);
  if (auto latest = estimates_->Latest()) return latest;
  if (design_.is_dense()) RETURN_IF_ERROR(Maintain({}));
  if (auto latest = estimates_->Latest()) return latest;
  if (samples_.range().count() == 0) return NoSamples(id_);
  if (!design_.is_dense()) {
    return absl::FailedPreconditionError(absl::StrCat(
        "dataset ", Quoted(id_), " has no estimate yet, since ", ToString(design_.kind),
        " designs give no provisional one. Refine it, or wait for a refresh."));
  }
  const absl::MutexLock lock(&maintain_mutex_);
  return absl::FailedPreconditionError(
      absl::StrCat("dataset ", Quoted(id_), " has no estimate yet. Refine it, or ingest more ",
                   "samples. The moments give none: ", provisional_failure_.message()));
}

absl::StatusOr<v1::ModelOptions> Dataset::RefineOptions(const v1::ModelOptions& overrides) const {
  RETURN_IF_ERROR(samples_.log().damage());
  const bool empty = samples_.range().count() == 0;
  const absl::MutexLock lock(&mutex_);
  v1::ModelOptions options = Overlay(settings_.options(), overrides);
  options.DiscardUnknownFields();
  RETURN_IF_ERROR(CheckedOptions(options, settings_).status());
  if (empty) return NoSamples(id_);
  return options;
}

absl::StatusOr<Estimate> Dataset::FitRange(const v1::ModelOptions& options, SampleRange& range,
                                           const Launcher* launcher, const Monitor& monitor) const {
  v1::Dataset settings = Describe();
  ASSIGN_OR_RETURN(const FitOptions checked, CheckedOptions(options, settings));
  if (launcher != nullptr) {
    *settings.mutable_options() = options;
    absl::StatusOr<Estimate> estimate = launcher->Fit(samples_.log(), settings, range, monitor);
    RETURN_IF_ERROR(samples_.Note(estimate.status()));
    return estimate;
  }
  Estimate estimate;
  RETURN_IF_ERROR(samples_.With(range, [&](const Samples& samples, SampleRange found) {
    if (samples.count() == 0) return NoSamples(id_);
    ASSIGN_OR_RETURN(FitResult result, Fit(samples, checked, monitor));
    estimate = std::move(result.estimate);
    range = found;
    return absl::OkStatus();
  }));
  return estimate;
}

absl::StatusOr<int64_t> Dataset::Refine(const v1::ModelOptions& options, SampleRange range,
                                        const Launcher* launcher, const Monitor& monitor) {
  const absl::MutexLock fit_lock(&fit_mutex_);
  ASSIGN_OR_RETURN(Estimate estimate, FitRange(options, range, launcher, monitor));
  const absl::MutexLock update_lock(&update_mutex_);
  RETURN_IF_ERROR(
      estimates_->Publish(std::move(estimate), range,
                          {{CatalogKind::kRefreshOptions, 0, options.SerializeAsString()}}));
  ResumeRefresher();
  const int64_t version = estimates_->Latest()->message.version();
  const absl::MutexLock lock(&mutex_);
  refresh_options_ = options;
  return version;
}

void Dataset::ResumeRefresher() {
  const std::shared_ptr<const Published> latest = estimates_->Latest();
  refresher_ = latest && latest->estimate.status != EstimateStatus::kProvisional
                   ? Refresher(latest->estimate, FromProto(latest->message.samples()))
                   : Refresher();
}

RefreshStep Dataset::NextRefresh() {
  {
    const absl::MutexLock lock(&mutex_);
    if (!settings_.refresh()) return RefreshStep::kNone;
  }
  const absl::StatusOr<FitOptions> options = RefreshOptions();
  if (!options.ok() || !samples_.log().damage().ok() || !fit_mutex_.TryLock()) {
    return RefreshStep::kNone;
  }
  const RefreshStep step = refresher_.Plan(samples_.range(), design_, *options);
  fit_mutex_.Unlock();
  return step;
}

absl::Status Dataset::Refresh(RefreshStep step, const Monitor& monitor) {
  if (!fit_mutex_.TryLock()) return absl::OkStatus();  // A Refine has begun, and goes first.
  const absl::Time start = absl::Now();
  absl::Status status = TakeStep(step, monitor);
  // The refresher may have taken in what was never published.
  if (!status.ok() && !absl::IsCancelled(status)) ResumeRefresher();
  fit_mutex_.Unlock();
  const absl::MutexLock lock(&mutex_);
  refresh_duration_ += absl::Now() - start;
  return status;
}

absl::Status Dataset::TakeStep(RefreshStep step, const Monitor& monitor) {
  ASSIGN_OR_RETURN(const FitOptions options, RefreshOptions());
  const SampleRange held = samples_.range();

  // A Refine may have come and gone since the step was chosen.
  if (refresher_.Plan(held, design_, options) != step) return absl::OkStatus();
  bool changed = false;
  RETURN_IF_ERROR(samples_.With(
      refresher_.Needs(step, held), [&](const Samples& samples, SampleRange found) -> absl::Status {
        fit_mutex_.AssertHeld();
        ASSIGN_OR_RETURN(changed, refresher_.Take(step, samples, found, held, options, monitor));
        return absl::OkStatus();
      }));
  if (!changed) return absl::OkStatus();
  return estimates_->Publish(refresher_.Current(), refresher_.samples());
}

}  // namespace mixsense
