#include "server/datasets/estimate_history.h"

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/online/forecast.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "server/datasets/limits.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

// The newest samples, on which components are compared. They measure a gap to about 6%.
constexpr int64_t kProbeSamples = 128;
// The newest samples, on which the previous version is scored; more would add cost and no insight.
constexpr int64_t kMostForecastSamples = 1024;

v1::Forecast ForecastToProto(const Forecast& forecast) {
  v1::Forecast message;
  message.set_sample_count(forecast.sample_count);
  message.set_residual_rms(forecast.residual_rms);
  message.set_mean_log_likelihood(forecast.mean_log_likelihood);
  message.set_unexplained_fraction(static_cast<double>(forecast.unexplained) /
                                   forecast.sample_count);
  return message;
}

Samples Newest(const Samples& samples, int64_t count) {
  return samples.Slice(std::max<int64_t>(0, samples.count() - count), samples.count());
}

}  // namespace

absl::StatusOr<std::unique_ptr<EstimateHistory>> EstimateHistory::Load(const HeldSamples& samples,
                                                                       Catalog& catalog) {
  std::unique_ptr<EstimateHistory> history(new EstimateHistory(samples, catalog));
  const absl::MutexLock publish_lock(&history->publish_mutex_);
  ASSIGN_OR_RETURN(history->lineage_.last_id,
                   catalog.GetNumber(samples.log().dataset(), CatalogKind::kLastComponentId));
  ASSIGN_OR_RETURN(const std::vector<int64_t> versions, history->Versions());
  if (versions.empty()) return history;
  history->last_version_ = versions.back();
  for (auto version = versions.rbegin(); version != versions.rend(); ++version) {
    const absl::StatusOr<std::shared_ptr<const Published>> published = history->Get(*version);
    if (!samples.Note(published.status()).ok()) continue;
    const Estimate& estimate = (*published)->estimate;
    if (*version == versions.back()) {
      history->lineage_.latest = estimate.mixture;
      const auto latest = std::make_shared<Published>(**published);
      ASSIGN_OR_RETURN(latest->revision,
                       catalog.GetNumber(samples.log().dataset(), CatalogKind::kFittedRevision));
      const absl::MutexLock lock(&history->mutex_);
      history->latest_ = latest;
    }
    if (estimate.status == EstimateStatus::kConverged)
      history->lineage_.converged = estimate.mixture;
    if (estimate.status == EstimateStatus::kConverged ||
        estimate.status == EstimateStatus::kProvisional) {
      break;
    }
  }
  return history;
}

std::shared_ptr<const Published> EstimateHistory::Latest() const {
  const absl::MutexLock lock(&mutex_);
  return latest_;
}

absl::StatusOr<std::shared_ptr<const Published>> EstimateHistory::Get(int64_t version) const {
  if (auto latest = Latest(); latest && latest->message.version() == version) return latest;
  const absl::StatusOr<std::string> bytes =
      catalog_.Get(samples_.log().dataset(), CatalogKind::kEstimate, version);
  if (absl::IsNotFound(bytes.status())) {
    return absl::NotFoundError(absl::StrCat("there is no estimate of version ", version,
                                            ". The last ", kKeptVersions, " versions are kept."));
  }
  RETURN_IF_ERROR(bytes.status());
  const auto published = std::make_shared<Published>();
  if (!published->message.ParseFromString(*bytes)) {
    return absl::DataLossError(absl::StrCat("the estimate of version ", version, " is damaged."));
  }
  ASSIGN_OR_RETURN(published->estimate, FromProto(published->message));
  // The first release stored no family, and warnings without findings.
  v1::Estimate& message = published->message;
  message.set_family(ToProto(published->estimate.mixture.family));
  message.clear_warnings();
  message.clear_findings();
  for (const Finding& finding : published->estimate.findings) AddFinding(finding, message);
  return published;
}

absl::StatusOr<std::vector<int64_t>> EstimateHistory::Versions() const {
  return catalog_.Keys(samples_.log().dataset(), CatalogKind::kEstimate);
}

absl::Status EstimateHistory::Relate(const Published* previous, SampleRange range,
                                     Published& next) const {
  const Selection held = samples_.held();
  int64_t unseen = 0;
  if (previous != nullptr && previous->estimate.status == EstimateStatus::kConverged) {
    unseen = std::min(held.CountOf({previous->message.samples().end(), range.end}),
                      kMostForecastSamples);
  }
  // If the window has passed `range` meanwhile, newer samples serve as well.
  int64_t end = held.CountOf({held.range.begin, range.end});
  if (end <= 0) end = held.count();
  const SampleRange newest =
      held.NumbersOf({std::max<int64_t>(0, end - std::max(unseen, kProbeSamples)), end});

  std::optional<Forecast> forecast;
  RETURN_IF_ERROR(samples_.With(newest, [&](const Samples& samples, SampleRange) -> absl::Status {
    if (samples.count() == 0) {
      return absl::AbortedError("every sample was dropped or retracted before the fit was done.");
    }
    if (unseen > 0) {
      ASSIGN_OR_RETURN(forecast, ScoreForecast(previous->estimate, Newest(samples, unseen)));
    }
    publish_mutex_.AssertHeld();
    return AssignIds(lineage_, Newest(samples, kProbeSamples), next.estimate);
  }));
  next.message = ToProto(next.estimate);
  if (forecast) *next.message.mutable_forecast() = ForecastToProto(*forecast);
  const std::vector<Component>& kept = next.estimate.mixture.components;
  for (const Component& old : lineage_.latest.components) {
    if (std::none_of(kept.begin(), kept.end(),
                     [&](const Component& c) { return c.id == old.id; })) {
      next.message.add_retired_ids(old.id);
    }
  }
  return absl::OkStatus();
}

absl::Status EstimateHistory::Publish(
    Estimate estimate, SampleRange range, int64_t revision,
    const std::function<std::vector<Entry>(int64_t version)>& entries) {
  const absl::MutexLock publish_lock(&publish_mutex_);
  const std::shared_ptr<const Published> previous = Latest();
  if (estimate.status == EstimateStatus::kProvisional && previous &&
      previous->estimate.status != EstimateStatus::kProvisional) {
    return absl::OkStatus();
  }
  const auto next = std::make_shared<Published>();
  next->estimate = std::move(estimate);
  next->revision = revision;
  RETURN_IF_ERROR(Relate(previous.get(), range, *next));
  const int64_t version = last_version_ + 1;
  next->message.set_version(version);
  *next->message.mutable_create_time() = ToProto(absl::Now());
  *next->message.mutable_samples() = ToProto(range);
  Lineage lineage = lineage_;
  lineage.Record(next->estimate);

  std::vector<Entry> commit = entries ? entries(version) : std::vector<Entry>();
  commit.push_back({CatalogKind::kEstimate, version, next->message.SerializeAsString(),
                    version - kKeptVersions + 1});
  if (lineage.last_id != lineage_.last_id) {
    commit.push_back({CatalogKind::kLastComponentId, 0, absl::StrCat(lineage.last_id)});
  }
  if (!previous || previous->revision != revision) {
    commit.push_back({CatalogKind::kFittedRevision, 0, absl::StrCat(revision)});
  }
  RETURN_IF_ERROR(catalog_.Put(samples_.log().dataset(), commit));
  last_version_ = version;
  lineage_ = std::move(lineage);
  {
    const absl::MutexLock lock(&mutex_);
    latest_ = next;
  }
  Notify();
  return absl::OkStatus();
}

int64_t EstimateHistory::Subscribe(std::function<void()> on_change) {
  const absl::MutexLock lock(&mutex_);
  subscribers_[++last_subscription_] = std::move(on_change);
  return last_subscription_;
}

void EstimateHistory::Unsubscribe(int64_t subscription) {
  const absl::MutexLock lock(&mutex_);
  subscribers_.erase(subscription);
}

int64_t EstimateHistory::subscriber_count() const {
  const absl::MutexLock lock(&mutex_);
  return std::ssize(subscribers_);
}

void EstimateHistory::Close() {
  {
    const absl::MutexLock lock(&mutex_);
    closed_ = true;
  }
  Notify();
}

bool EstimateHistory::closed() const {
  const absl::MutexLock lock(&mutex_);
  return closed_;
}

void EstimateHistory::Notify() const {
  mutex_.Lock();
  const std::map<int64_t, std::function<void()>> subscribers = subscribers_;
  mutex_.Unlock();
  for (const auto& [subscription, on_change] : subscribers) on_change();
}

}  // namespace mixsense
