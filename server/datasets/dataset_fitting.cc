// A Dataset's refined estimates: by Refine, and by a refresh.
#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "core/online/drift.h"
#include "core/solver/fit.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "proto/names.h"
#include "server/datasets/dataset.h"
#include "server/datasets/limits.h"
#include "server/datasets/settings.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

absl::Status NoSamples(const std::string& id) {
  return absl::FailedPreconditionError(
      absl::StrCat("dataset ", Quoted(id), " has no samples. Ingest some first."));
}

// The commands that retract the first few of these ranges.
std::string RetractionAdvice(const std::string& id, const std::vector<SampleRange>& ranges) {
  constexpr size_t kMostCommands = 3;
  std::vector<std::string> commands;
  for (size_t i = 0; i < std::min(ranges.size(), kMostCommands); ++i) {
    commands.push_back(
        absl::StrCat("mixsense retract ", id, " --samples ", ranges[i].begin, ":", ranges[i].end));
  }
  return absl::StrCat(" If they are a mistake, take ",
                      ranges.size() > kMostCommands ? "the first of them" : "them",
                      " out with: ", absl::StrJoin(commands, " ; "));
}

// Turns the samples of each finding from positions, counted from `first`, into numbers.
void NumberFindings(const std::string& id, const RangeSet& retracted, int64_t first,
                    Estimate& estimate) {
  for (Finding& finding : estimate.findings) {
    finding.samples = retracted.RunsAt(finding.samples, first);
    finding.samples.resize(std::min<size_t>(finding.samples.size(), kMaxRangesInFinding));
    if (finding.code == kMisfitCode) finding.text += RetractionAdvice(id, finding.samples);
  }
  estimate.SetFindings(estimate.findings);
}

Refresher RefresherAfter(const Published* latest, int64_t revision, const RangeSet& retracted) {
  if (latest == nullptr || latest->estimate.status == EstimateStatus::kProvisional) return {};
  Estimate estimate = latest->estimate;
  for (Finding& finding : estimate.findings) {
    for (SampleRange& range : finding.samples) range = retracted.PositionsOf(range);
  }
  if (latest->revision != revision) return Refresher::Replacing(estimate);
  return {std::move(estimate), retracted.PositionsOf(FromProto(latest->message.samples()))};
}

// What only the order of the samples shows. A Refine fits them all, whatever this finds.
absl::Status ReviewAsStream(const Samples& samples, const FitOptions& options, bool drifted,
                            const Monitor& monitor, Estimate& estimate) {
  if (estimate.status != EstimateStatus::kConverged) return absl::OkStatus();
  ASSIGN_OR_RETURN(const BlindModel blind, BlindModel::Of(estimate.mixture, samples));
  ASSIGN_OR_RETURN(auto misfits, FindMisfits(estimate.mixture, blind, samples));
  if (!misfits.empty()) estimate.Add(MisfitFinding(std::move(misfits)));
  // It costs a second fit, so it is left to the refreshes until they have seen drift.
  return drifted ? NoteDrift(samples, options, monitor, estimate) : absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::shared_ptr<const Published>> Dataset::GetEstimate(int64_t version) const {
  if (version != 0) return estimates_->Get(version);
  if (auto latest = estimates_->Latest()) return latest;
  RETURN_IF_ERROR(samples_.log().damage());
  RETURN_IF_ERROR(samples_.damage());
  if (samples_.held().count() == 0) return NoSamples(id_);
  const std::string none = absl::StrCat("dataset ", Quoted(id_), " has no estimate yet");
  if (const absl::Status failure = refresh_failure(); !failure.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat(none, ", since its refresh failed: ", failure.message()));
  }
  if (const absl::Status stage_two = CheckHasStageTwo(); !stage_two.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat(none, ", since ", stage_two.message(), " Refine it, or wait for a refresh."));
  }
  const absl::MutexLock lock(&mutex_);
  return absl::FailedPreconditionError(absl::StrCat(
      none, ". Refine it, or ingest more samples.",
      provisional_failure_.ok() ? "" : " The moments give none: ", provisional_failure_.message()));
}

absl::Status Dataset::refresh_failure() const {
  const absl::MutexLock lock(&mutex_);
  return refresh_failure_;
}

std::optional<Finding> Dataset::Staleness(const Published& published) const {
  const std::shared_ptr<const Published> latest = estimates_->Latest();
  if (!latest || latest->message.version() != published.message.version()) return std::nullopt;
  if (const absl::Status failure = refresh_failure(); !failure.ok()) {
    return Finding{.code = "stale",
                   .text = absl::StrCat("The last refresh failed: ", failure.message())};
  }
  if (latest->revision != revision()) {
    return Finding{.code = "stale",
                   .text =
                       "This estimate was made before samples were retracted, or the options or "
                       "the window changed. Refine, or wait for a refresh if those are on."};
  }
  const Selection held = samples_.held();
  const SampleRange fitted = FromProto(published.message.samples());
  const int64_t left =
      held.CountOf({std::clamp(held.range.begin, fitted.begin, fitted.end), fitted.end});
  if (held.range.begin <= fitted.begin || 2 * left >= published.estimate.samples_used)
    return std::nullopt;
  return Finding{.code = "stale",
                 .text =
                     "Most of the samples behind this estimate have left the window. It stays "
                     "until newer ones give another; a wider window would bridge such a lull."};
}

absl::StatusOr<v1::ModelOptions> Dataset::RefineOptions(const v1::ModelOptions& overrides) const {
  RETURN_IF_ERROR(samples_.log().damage());
  const absl::MutexLock lock(&mutex_);
  v1::ModelOptions options = Overlay(settings_.options(), overrides);
  options.DiscardUnknownFields();
  ASSIGN_OR_RETURN(const FitOptions checked, CheckedOptions(options, settings_));
  if (samples_.held().count() == 0) return NoSamples(id_);
  if (names_ && design().shape.is_vector()) {
    return About(absl::FailedPreconditionError(
        "its entries lie in one row or one column. Ingest some of another first."));
  }
  RETURN_IF_ERROR(ValidateOptions(checked, design()));
  return options;
}

absl::StatusOr<Estimate> Dataset::FitRange(const v1::ModelOptions& options, Selection& fitted,
                                           const Launcher* launcher, const Monitor& monitor) const {
  v1::Dataset settings = Describe();
  ASSIGN_OR_RETURN(const FitOptions checked, CheckedOptions(options, settings));
  // The dataset's own family was checked at ingestion.
  if (const Family family = FamilyOf(options); family != FamilyOf(settings.options())) {
    RETURN_IF_ERROR(CheckStoredResponses(family));
  }
  if (launcher != nullptr) {
    *settings.mutable_options() = options;
    absl::StatusOr<Estimate> estimate = launcher->Fit(samples_.log(), settings, fitted, monitor);
    RETURN_IF_ERROR(samples_.Note(estimate.status()));
    return estimate;
  }
  Estimate estimate;
  RETURN_IF_ERROR(samples_.Read(fitted.range, [&](const Samples& samples, const Selection& found) {
    if (samples.count() == 0) return NoSamples(id_);
    ASSIGN_OR_RETURN(FitResult result, Fit(samples, checked, monitor));
    estimate = std::move(result.estimate);
    fitted = found;
    const std::shared_ptr<const Published> latest = estimates_->Latest();
    return ReviewAsStream(samples, checked, latest && latest->estimate.Has("drift"), monitor,
                          estimate);
  }));
  return estimate;
}

absl::Status Dataset::Refine(const v1::ModelOptions& options, SampleRange range,
                             const Launcher* launcher, const Monitor& monitor,
                             absl::FunctionRef<Entry(int64_t version)> record) {
  const absl::MutexLock fit_lock(&fit_mutex_);
  mutex_.Lock();
  const int64_t settings_revision = settings_revision_;
  const int64_t options_updates = options_updates_;
  mutex_.Unlock();
  range.begin = std::clamp(samples_.range().begin, range.begin, range.end);
  Selection fitted{range};
  ASSIGN_OR_RETURN(Estimate estimate, FitRange(options, fitted, launcher, monitor));
  NumberFindings(id_, fitted.retracted(), fitted.positions().begin, estimate);

  const absl::MutexLock update_lock(&update_mutex_);
  mutex_.Lock();
  // Options that were given during the fit are the later ones.
  const v1::ModelOptions kept = options_updates_ == options_updates ? options : refresh_options_;
  mutex_.Unlock();
  RETURN_IF_ERROR(estimates_->Publish(
      std::move(estimate), fitted.range, settings_revision + fitted.retractions->revision,
      [&](int64_t version) -> std::vector<Entry> {
        return {{CatalogKind::kRefreshOptions, 0, kept.SerializeAsString()}, record(version)};
      }));
  refresher_revision_.reset();
  const absl::MutexLock lock(&mutex_);
  refresh_options_ = kept;
  refresh_failure_ = absl::OkStatus();
  return absl::OkStatus();
}

RefreshStep Dataset::PlanRefresh(const Basis& basis) {
  // A named dataset may not have the rows yet that its options need.
  if (names_ && !ValidateOptions(basis.options, design()).ok()) return RefreshStep::kNone;
  if (std::exchange(refresher_revision_, basis.revision) != basis.revision) {
    refresher_ = RefresherAfter(estimates_->Latest().get(), basis.revision, basis.held.retracted());
  }
  return refresher_.Plan(basis.held.positions(), design(), basis.options);
}

RefreshStep Dataset::NextRefresh() {
  {
    const absl::MutexLock lock(&mutex_);
    if (!settings_.refresh()) return RefreshStep::kNone;
  }
  const absl::StatusOr<Basis> basis = CurrentBasis();
  if (!basis.ok() || !samples_.log().damage().ok() || !fit_mutex_.TryLock()) {
    return RefreshStep::kNone;
  }
  const RefreshStep step = PlanRefresh(*basis);
  fit_mutex_.Unlock();
  return step;
}

absl::Status Dataset::Refresh(RefreshStep step, const Monitor& monitor) {
  if (!fit_mutex_.TryLock()) return absl::OkStatus();  // A Refine has begun, and goes first.
  const absl::Time start = absl::Now();
  absl::Status status = TakeStep(step, monitor);
  // The refresher may have taken in what was never published.
  if (!status.ok() && !absl::IsCancelled(status)) refresher_revision_.reset();
  fit_mutex_.Unlock();
  const absl::MutexLock lock(&mutex_);
  refresh_duration_ += absl::Now() - start;
  if (status.ok() || absl::IsInvalidArgument(status) || absl::IsFailedPrecondition(status))
    refresh_failure_ = status;
  return status;
}

absl::Status Dataset::TakeStep(RefreshStep step, const Monitor& monitor) {
  ASSIGN_OR_RETURN(const Basis basis, CurrentBasis());
  // A Refine may have come and gone since the step was chosen.
  if (PlanRefresh(basis) != step) return absl::OkStatus();
  const RangeSet& retracted = basis.held.retracted();
  const SampleRange held = basis.held.positions();
  bool changed = false;
  RETURN_IF_ERROR(
      samples_.Read(retracted.NumbersAt(refresher_.Needs(step, held)),
                    [&](const Samples& samples, const Selection& found) -> absl::Status {
                      fit_mutex_.AssertHeld();
                      if (found.retractions != basis.held.retractions) return absl::OkStatus();
                      ASSIGN_OR_RETURN(changed, refresher_.Take(step, samples, found.positions(),
                                                                held, basis.options, monitor));
                      return absl::OkStatus();
                    }));
  if (!changed) return absl::OkStatus();
  Estimate estimate = refresher_.Current();
  NumberFindings(id_, retracted, 0, estimate);
  const absl::MutexLock update_lock(&update_mutex_);
  if (revision() != basis.revision) return absl::OkStatus();  // Another refresh follows.
  return estimates_->Publish(std::move(estimate), retracted.NumbersAt(refresher_.samples()),
                             basis.revision);
}

}  // namespace mixsense
