// Dataset's settings, ingestion and moments. dataset_fitting.cc has its estimates.
#include "server/datasets/dataset.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/samples/validation.h"
#include "core/solver/provisional.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/batches.h"
#include "proto/names.h"
#include "server/datasets/limits.h"
#include "server/datasets/settings.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

Window WindowOf(const v1::Dataset& settings) {
  return {settings.window(), FromProto(settings.window_age())};
}

v1::Moments MomentsToProto(const RunningMoments& moments, std::optional<int> joint_rank,
                           bool full) {
  v1::Moments message;
  message.set_sample_count(moments.count());
  message.set_epoch(moments.epoch());
  if (moments.count() == 0 || moments.first().weight <= 0) return message;
  const SpectralEstimate now = EstimateSubspaces(moments.first(), joint_rank);
  *message.mutable_spectrum() = VectorToProto(now.spectrum);
  if (full) *message.mutable_first() = MatrixToProto(moments.first().Mean());
  const Subspaces& basis = moments.has_stage_two() ? moments.basis() : now.subspaces;
  if (basis.left.size() == 0) return message;
  *message.mutable_left_basis() = MatrixToProto(basis.left);
  *message.mutable_right_basis() = MatrixToProto(basis.right);
  if (!full || !moments.has_stage_two()) return message;
  const ProjectedMoments& projected = moments.projected();
  *message.mutable_second() = MatrixToProto(projected.Second());
  *message.mutable_third_basis() = MatrixToProto(projected.third_basis);
  v1::Array& third = *message.mutable_third() = MatrixToProto(projected.Third());
  third.set_shape(1, third.shape(0));
  third.add_shape(third.shape(0));
  return message;
}

}  // namespace

absl::StatusOr<std::shared_ptr<Dataset>> Dataset::Open(Store& store, v1::Dataset settings,
                                                       std::shared_ptr<SampleLog> log,
                                                       OnChange on_change) {
  ASSIGN_OR_RETURN(std::string id, ParseDatasetName(settings.name()));
  ASSIGN_OR_RETURN(const Design design, DesignFromProto(settings.kind(), settings.shape()));
  std::shared_ptr<Dataset> dataset(new Dataset(store, std::move(id), design, std::move(settings),
                                               std::move(log), std::move(on_change)));
  ASSIGN_OR_RETURN(dataset->estimates_, EstimateHistory::Load(dataset->samples_, store.catalog()));
  const absl::StatusOr<std::string> options =
      store.catalog().Get(dataset->number(), CatalogKind::kRefreshOptions);
  if (dataset->samples_.Note(options.status()).ok()) {
    const absl::MutexLock lock(&dataset->mutex_);
    dataset->refresh_options_.ParseFromString(*options);
  }
  const absl::MutexLock lock(&dataset->fit_mutex_);
  dataset->ResumeRefresher();
  return dataset;
}

Dataset::Dataset(Store& store, std::string id, Design design, v1::Dataset settings,
                 std::shared_ptr<SampleLog> log, OnChange on_change)
    : store_(store),
      id_(std::move(id)),
      design_(design),
      on_change_(std::move(on_change)),
      samples_(std::move(log), WindowOf(settings), settings.samples().begin()),
      moments_(samples_, design, store.catalog()),
      settings_(std::move(settings)),
      refresh_options_(settings_.options()) {}

v1::Dataset Dataset::Describe() const {
  mutex_.Lock();
  v1::Dataset message = settings_;
  *message.mutable_refresh_duration() = ToProto(refresh_duration_);
  mutex_.Unlock();
  const SampleRange held = samples_.range();
  message.set_sample_count(held.count());
  *message.mutable_samples() = ToProto(held);
  message.set_disk_bytes(samples_.log().disk_bytes());
  if (const auto latest = estimates_->Latest()) {
    message.set_estimate_version(latest->message.version());
  }
  absl::Status fault = samples_.log().failure();
  fault.Update(samples_.damage());
  message.set_fault(std::string(fault.message()));
  return message;
}

absl::Status Dataset::Update(const v1::Dataset& changes, const google::protobuf::FieldMask& mask) {
  const absl::MutexLock update_lock(&update_mutex_);
  mutex_.Lock();
  v1::Dataset old = settings_;
  mutex_.Unlock();
  ASSIGN_OR_RETURN(v1::Dataset settings, ChangedSettings(std::move(old), changes, mask));
  // What the old window has dropped stays dropped under a wider one.
  settings.mutable_samples()->set_begin(samples_.range().begin);
  const bool new_options =
      mask.paths().empty() ? changes.has_options()
                           : std::count(mask.paths().begin(), mask.paths().end(), "options") > 0;
  std::vector<Entry> entries = {{CatalogKind::kSettings, 0, settings.SerializeAsString()}};
  if (new_options) {
    entries.push_back({CatalogKind::kRefreshOptions, 0, settings.options().SerializeAsString()});
  }
  RETURN_IF_ERROR(store_.catalog().Put(number(), entries));
  samples_.SetWindow(WindowOf(settings));
  {
    const absl::MutexLock lock(&mutex_);
    if (new_options) refresh_options_ = settings.options();
    settings_ = std::move(settings);
  }
  on_change_(shared_from_this(), 0);
  return absl::OkStatus();
}

absl::StatusOr<Samples> Dataset::Checked(const v1::Batch& batch, bool needs_responses,
                                         absl::string_view place) const {
  const auto check = [&]() -> absl::StatusOr<Samples> {
    ASSIGN_OR_RETURN(Samples samples, ViewBatch(batch, design_));
    if (needs_responses && !batch.has_responses()) {
      return absl::InvalidArgumentError("the batch has no responses. Send y for each design.");
    }
    RETURN_IF_ERROR(ValidateSamples(samples));
    return samples;
  };
  absl::StatusOr<Samples> samples = check();
  if (samples.ok()) return samples;
  return absl::Status(samples.status().code(), absl::StrCat("dataset ", Quoted(id_), ": ", place,
                                                            samples.status().message()));
}

absl::StatusOr<Appended> Dataset::Append(const v1::Batch& batch, absl::string_view request_id) {
  RETURN_IF_ERROR(CheckRequestId(request_id));
  ASSIGN_OR_RETURN(const Samples samples, Checked(batch, true));
  return samples_.log().Append(samples.blocks().front(), request_id, samples_.range().begin);
}

absl::Status Dataset::Sync(const Appended& appended) {
  RETURN_IF_ERROR(samples_.log().Sync(appended.samples.end));
  {
    const absl::MutexLock lock(&mutex_);
    last_ingest_ = absl::Now();
  }
  on_change_(shared_from_this(), appended.samples.count());
  return absl::OkStatus();
}

absl::Time Dataset::last_ingest() const {
  const absl::MutexLock lock(&mutex_);
  return last_ingest_;
}

absl::StatusOr<v1::Moments> Dataset::GetMoments(bool full) {
  if (full && design_.shape.size() > kMaxDesignEntries) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the first moment has ", design_.shape.size(), " entries, but the limit is ",
                     kMaxDesignEntries, ". Leave out \"full\" to get its spectrum and subspaces."));
  }
  ASSIGN_OR_RETURN(const FitOptions options, RefreshOptions());
  absl::StatusOr<MomentsOfRange> current = moments_.CatchUp();
  if (current.ok() && current->moments.has_stage_two() && current->moments.epoch() == 0) {
    RETURN_IF_ERROR(Maintain({}));  // A reader who comes early need not ask twice.
    current = moments_.CatchUp();
  }
  RETURN_IF_ERROR(current.status());
  return MomentsToProto(current->moments, GivenJointRank(options, design_.shape), full);
}

absl::Status Dataset::Maintain(const Monitor& monitor) {
  const absl::MutexLock lock(&maintain_mutex_);
  ASSIGN_OR_RETURN(const FitOptions options, RefreshOptions());
  const absl::StatusOr<MomentsOfRange> current =
      moments_.Advance(GivenJointRank(options, design_.shape), monitor);
  if (absl::IsCancelled(current.status())) return current.status();
  // The moments read a sample once more as it leaves, so its file goes only after that. Damage
  // stops the moments, but not the window.
  RETURN_IF_ERROR(samples_.log().damage());
  RETURN_IF_ERROR(store_.DropBefore(samples_.log(),
                                    (current.ok() ? current->samples : samples_.range()).begin));
  RETURN_IF_ERROR(current.status());
  return current->moments.has_stage_two() ? PublishProvisional(*current, options)
                                          : absl::OkStatus();
}

absl::Status Dataset::Checkpoint(const Monitor& monitor) {
  if (last_ingest() != absl::InfinitePast()) moments_.CatchUp(monitor).IgnoreError();
  return moments_.Checkpoint();
}

}  // namespace mixsense
