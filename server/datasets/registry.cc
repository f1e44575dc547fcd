#include "server/datasets/registry.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/datasets/settings.h"
#include "server/log/log.h"

namespace mixsense {

absl::StatusOr<std::shared_ptr<Dataset>> Registry::Open(const DatasetRow& row) {
  const absl::StatusOr<std::string> bytes =
      store_.catalog().Get(row.number, CatalogKind::kSettings);
  if (!bytes.ok()) return absl::DataLossError(bytes.status().message());
  v1::Dataset settings;
  if (!settings.ParseFromString(*bytes) || settings.name() != DatasetName(row.id)) {
    return absl::DataLossError(absl::StrCat("the catalog's settings for dataset ", Quoted(row.id),
                                            " are damaged. Restore it from a backup."));
  }
  ASSIGN_OR_RETURN(const Design design, StoredDesign(settings));
  ASSIGN_OR_RETURN(std::shared_ptr<SampleLog> log, store_.OpenDataset(row.number, design));
  return Dataset::Open(store_, std::move(settings), std::move(log), on_change_);
}

absl::Status Registry::Load(const std::atomic<bool>* interrupted) {
  ASSIGN_OR_RETURN(const std::vector<DatasetRow> rows, store_.ListDatasets());
  int opened = 0;
  for (const DatasetRow& row : rows) {
    if (interrupted != nullptr && *interrupted) {
      return absl::CancelledError("the server was stopped while it opened its datasets.");
    }
    LogInfo("opening dataset ", Quoted(row.id), " (", ++opened, " of ", rows.size(), ")");
    const absl::StatusOr<std::shared_ptr<Dataset>> dataset = Open(row);
    if (!dataset.ok()) {
      LogError("dataset ", Quoted(row.id), ": ", dataset.status().message());
    } else if (const SampleLog& log = (*dataset)->samples().log(); !log.damage().ok()) {
      LogError("dataset ", Quoted(row.id), ": ", log.damage().message());
    } else if (log.torn_bytes() > 0) {
      LogWarning("dataset ", Quoted(row.id), " ends in ", log.torn_bytes(),
                 " bytes of a batch that was never acknowledged; they are ignored");
    }
    const absl::MutexLock lock(&mutex_);
    slots_[row.id] = {row.number, dataset};
  }
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<Dataset>> Registry::Create(const std::string& id,
                                                          const v1::Dataset& request) {
  ASSIGN_OR_RETURN(v1::Dataset settings, NewSettings(id, request));
  ASSIGN_OR_RETURN(const Design design, StoredDesign(settings));
  const absl::MutexLock change_lock(&change_mutex_);
  {
    const absl::MutexLock lock(&mutex_);
    if (slots_.contains(id)) {
      return absl::AlreadyExistsError(absl::StrCat(
          "dataset ", Quoted(id), " already exists. Delete it, or choose another name."));
    }
    if (std::ssize(slots_) >= max_datasets_) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the server is at its limit of ", max_datasets_,
                       " datasets. Delete one, or raise --max-datasets."));
    }
  }
  ASSIGN_OR_RETURN(const std::shared_ptr<SampleLog> log,
                   store_.CreateDataset(id, design, settings.SerializeAsString()));
  absl::StatusOr<std::shared_ptr<Dataset>> dataset =
      Dataset::Open(store_, std::move(settings), log, on_change_);
  LogInfo("created dataset ", Quoted(id), " for ",
          design.shape == Shape{} ? "named" : ToString(design.shape), " ", ToString(design.kind),
          " designs");
  const absl::MutexLock lock(&mutex_);
  slots_[id] = {log->dataset(), dataset};
  return dataset;
}

absl::StatusOr<Registry::Slot> Registry::FindSlot(absl::string_view name) const {
  ASSIGN_OR_RETURN(const std::string id, ParseDatasetName(name));
  const absl::MutexLock lock(&mutex_);
  const auto slot = slots_.find(id);
  if (slot != slots_.end()) return slot->second;
  return absl::NotFoundError(
      absl::StrCat("there is no dataset ", Quoted(id), ". Check the name, or create it first."));
}

absl::StatusOr<std::shared_ptr<Dataset>> Registry::Find(absl::string_view name) const {
  ASSIGN_OR_RETURN(Slot slot, FindSlot(name));
  return std::move(slot.dataset);
}

absl::StatusOr<int64_t> Registry::Delete(absl::string_view name) {
  const absl::MutexLock change_lock(&change_mutex_);
  ASSIGN_OR_RETURN(const Slot slot, FindSlot(name));
  ASSIGN_OR_RETURN(const std::string id, ParseDatasetName(name));
  RETURN_IF_ERROR(store_.DeleteDataset(slot.number));
  {
    const absl::MutexLock lock(&mutex_);
    slots_.erase(id);
  }
  if (slot.dataset.ok()) {
    (*slot.dataset)->estimates().Close();
    (*slot.dataset)->StopWaiting();
  }
  LogInfo("deleted dataset ", Quoted(id));
  return slot.number;
}

std::vector<v1::Dataset> Registry::Describe(const std::string& after, int64_t count) const {
  std::vector<std::pair<std::string, Slot>> page;
  mutex_.Lock();
  for (auto slot = slots_.upper_bound(after); slot != slots_.end() && count-- > 0; ++slot) {
    page.emplace_back(*slot);
  }
  mutex_.Unlock();
  std::vector<v1::Dataset> descriptions;
  for (const auto& [id, slot] : page) {
    v1::Dataset& description = descriptions.emplace_back();
    if (slot.dataset.ok()) {
      description = (*slot.dataset)->Describe();
      description.clear_feature_names();
      description.clear_factors();
      description.clear_retracted();
    } else {
      description.set_name(DatasetName(id));
      description.set_fault(std::string(slot.dataset.status().message()));
    }
  }
  return descriptions;
}

std::vector<std::shared_ptr<Dataset>> Registry::All() const {
  const absl::MutexLock lock(&mutex_);
  std::vector<std::shared_ptr<Dataset>> datasets;
  for (const auto& [id, slot] : slots_) {
    if (slot.dataset.ok()) datasets.push_back(*slot.dataset);
  }
  return datasets;
}

}  // namespace mixsense
