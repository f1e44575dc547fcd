// A Dataset's settings. The files named dataset_*.cc have the rest.
#include "server/datasets/dataset.h"

#include <google/protobuf/util/message_differencer.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/names.h"
#include "server/datasets/settings.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

Window WindowOf(const v1::Dataset& settings) {
  return {settings.window(), FromProto(settings.window_age())};
}

// From what never changes, so that datasets of every format have one.
std::string UidOf(const v1::Dataset& settings, int64_t number) {
  const std::string origin = absl::StrCat(number, " ", settings.create_time().seconds(), " ",
                                          settings.create_time().nanos());
  return absl::StrFormat("%016x", Checksum(origin));
}

}  // namespace

absl::StatusOr<std::shared_ptr<Dataset>> Dataset::Open(Store& store, v1::Dataset settings,
                                                       std::shared_ptr<SampleLog> log,
                                                       OnChange on_change) {
  ASSIGN_OR_RETURN(std::string id, ParseDatasetName(settings.name()));
  ASSIGN_OR_RETURN(const Design design, StoredDesign(settings));
  const int64_t number = log->dataset();
  Catalog& catalog = store.catalog();
  std::unique_ptr<EntryNames> names;
  if (settings.named()) {
    ASSIGN_OR_RETURN(names, EntryNames::Load(store, number));
  }
  std::shared_ptr<Dataset> dataset(new Dataset(store, std::move(id), design, std::move(settings),
                                               std::move(log), std::move(names),
                                               std::move(on_change)));
  ASSIGN_OR_RETURN(dataset->estimates_, EstimateHistory::Load(dataset->samples_, catalog));
  const absl::StatusOr<std::string> options = catalog.Get(number, CatalogKind::kRefreshOptions);
  const absl::MutexLock lock(&dataset->mutex_);
  if (dataset->samples_.Note(options.status()).ok()) {
    dataset->refresh_options_.ParseFromString(*options);
  }
  ASSIGN_OR_RETURN(dataset->settings_revision_,
                   catalog.GetNumber(number, CatalogKind::kSettingsRevision));
  return dataset;
}

Dataset::Dataset(Store& store, std::string id, Design design, v1::Dataset settings,
                 std::shared_ptr<SampleLog> log, std::unique_ptr<EntryNames> names,
                 OnChange on_change)
    : store_(store),
      id_(std::move(id)),
      uid_(UidOf(settings, log->dataset())),
      gate_count_(settings.gate_names_size()),
      on_change_(std::move(on_change)),
      names_(std::move(names)),
      samples_(std::move(log), design, names_.get(), WindowOf(settings),
               settings.samples().begin()),
      moments_(samples_, store.catalog()),
      settings_(std::move(settings)),
      refresh_options_(settings_.options()) {}

v1::Dataset Dataset::Describe() const {
  mutex_.Lock();
  v1::Dataset message = settings_;
  *message.mutable_refresh_duration() = ToProto(refresh_duration_);
  mutex_.Unlock();
  message.set_uid(uid_);
  const Selection held = samples_.held();
  *message.mutable_shape() = ToProto(design().shape);
  message.set_sample_count(held.count());
  *message.mutable_samples() = ToProto(held.range);
  for (const SampleRange range : held.retracted().Inside(held.range)) {
    *message.add_retracted() = ToProto(range);
  }
  message.set_disk_bytes(samples_.log().disk_bytes());
  if (const auto latest = estimates_->Latest()) {
    message.set_estimate_version(latest->message.version());
  }
  absl::Status fault = samples_.log().failure();
  fault.Update(samples_.damage());
  fault.Update(store_.catalog().doubt());
  message.set_fault(std::string(fault.message()));
  return message;
}

absl::Status Dataset::CheckStoredResponses(Family family) const {
  if (HasNoiseLevel(family)) return absl::OkStatus();
  return About(samples_.Read(samples_.range(), [&](const Samples& samples, const Selection& found) {
    return CheckResponses(family, samples, found);
  }));
}

absl::Status Dataset::Update(const v1::Dataset& changes, const google::protobuf::FieldMask& mask) {
  const absl::MutexLock update_lock(&update_mutex_);
  mutex_.Lock();
  const v1::Dataset old = settings_;
  const v1::ModelOptions old_options = refresh_options_;
  int64_t revision = settings_revision_;
  mutex_.Unlock();
  ASSIGN_OR_RETURN(v1::Dataset settings, ChangedSettings(old, changes, mask));
  if (const Family family = FamilyOf(settings.options()); family != FamilyOf(old.options())) {
    RETURN_IF_ERROR(CheckStoredResponses(family));
  }
  // What the old window has dropped stays dropped under a wider one.
  const Selection held = samples_.held();
  settings.mutable_samples()->set_begin(held.range.begin);
  const bool gives_options =
      mask.paths().empty() ? changes.has_options()
                           : std::count(mask.paths().begin(), mask.paths().end(), "options") > 0;
  const v1::ModelOptions options = gives_options ? settings.options() : old_options;
  const bool narrows = WindowOf(settings) != WindowOf(old) &&
                       samples_.Under(WindowOf(settings)).count() < held.count();
  if (narrows || !google::protobuf::util::MessageDifferencer::Equals(options, old_options))
    ++revision;
  RETURN_IF_ERROR(store_.catalog().Put(
      number(), {{CatalogKind::kSettings, 0, settings.SerializeAsString()},
                 {CatalogKind::kRefreshOptions, 0, options.SerializeAsString()},
                 {CatalogKind::kSettingsRevision, 0, absl::StrCat(revision)}}));
  {
    const absl::MutexLock lock(&mutex_);
    samples_.SetWindow(WindowOf(settings));
    settings_ = std::move(settings);
    refresh_options_ = options;
    settings_revision_ = revision;
    if (gives_options) ++options_updates_;
  }
  on_change_(shared_from_this(), 0);
  return absl::OkStatus();
}

int64_t Dataset::revision() const {
  const absl::MutexLock lock(&mutex_);
  return settings_revision_ + samples_.log().retractions()->revision;
}

absl::StatusOr<Dataset::Basis> Dataset::CurrentBasis() const {
  const absl::MutexLock lock(&mutex_);
  Basis basis{.options = {}, .held = samples_.held()};
  ASSIGN_OR_RETURN(basis.options, CheckedOptions(refresh_options_, settings_));
  basis.revision = settings_revision_ + basis.held.retractions->revision;
  return basis;
}

}  // namespace mixsense
