#include "server/jobs/engine.h"

#include <algorithm>
#include <atomic>
#include <future>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/log/log.h"

namespace mixsense {
namespace {

// How long a stop waits for moments that lag behind their samples.
constexpr std::chrono::seconds kCatchUpTime(2);

}  // namespace

Engine::Engine(Store& store, EngineOptions options)
    : store_(store),
      options_(std::move(options)),
      datasets_(store, options_.max_datasets,
                [this](const auto& dataset, int64_t new_samples) {
                  upkeep_->Poke(dataset, new_samples);
                }),
      upkeep_(std::make_unique<Upkeep>()),
      jobs_(store.catalog(), *upkeep_, options_.launcher, options_.max_queued_jobs,
            options_.wrap_monitor) {}

absl::Status Engine::Start() {
  RETURN_IF_ERROR(datasets_.Load(&interrupted_));
  for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) {
    if (interrupted_) return absl::CancelledError("the server was stopped while it read its jobs.");
    if (const absl::Status status = dataset->samples().Note(jobs_.Load(*dataset)); !status.ok()) {
      LogError("dataset ", Quoted(dataset->id()), ": ", status.message());
    }
    upkeep_->Poke(dataset);
  }
  return absl::OkStatus();
}

void Engine::Interrupt() {
  interrupted_ = true;
  for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) dataset->StopWaiting();
}

absl::Status Engine::failure() {
  absl::Status doubt = store_.catalog().doubt();
  // A server that is taken out of service gets no writes that would try.
  if (!doubt.ok() && !settling_.exchange(true)) {
    settler_.Post([this] {
      store_.catalog().Settle().IgnoreError();
      settling_ = false;
    });
  }
  return doubt;
}

void Engine::Stop() {
  std::atomic<bool> late = false;
  const auto save = [&] {
    for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) {
      const absl::Status status = dataset->Checkpoint({.on_progress = nullptr, .cancelled = &late});
      if (!status.ok()) LogWarning("dataset ", Quoted(dataset->id()), ": ", status.message());
    }
  };
  // Side by side, so that the moments are saved even if a fit is slow to stop.
  const std::future<void> stopped = std::async(std::launch::async, [&] {
    jobs_.Stop();
    upkeep_.reset();
  });
  const std::future<void> saved = std::async(std::launch::async, save);
  saved.wait_for(kCatchUpTime);
  late = true;
  saved.wait();
  stopped.wait();
  save();
}

absl::Status Engine::DeleteDataset(absl::string_view name) {
  ASSIGN_OR_RETURN(const int64_t number, datasets_.Delete(name));
  jobs_.Forget(number);
  upkeep_->Forget(number);
  return absl::OkStatus();
}

absl::StatusOr<v1::BackupResponse> Engine::Backup(const std::string& backup_id) {
  if (options_.backup_directory.empty()) {
    return absl::FailedPreconditionError(
        "this server has no place for backups. Start it with --backup-dir.");
  }
  RETURN_IF_ERROR(ValidateId(backup_id, "backup"));
  v1::BackupResponse response;
  response.set_path(absl::StrCat(options_.backup_directory, "/", backup_id));
  std::map<int64_t, int64_t> begins;  // Files hold samples that a window has dropped.
  for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) {
    begins[dataset->number()] = dataset->samples().range().begin;
  }
  ASSIGN_OR_RETURN(const BackupSummary summary, store_.Backup(response.path()));
  std::map<int64_t, Selection> samples = summary.samples;
  for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) {
    const auto copied = samples.find(dataset->number());
    if (copied == samples.end()) continue;
    SampleRange& range = copied->second.range;
    range.begin = std::max(range.begin, std::min(begins[dataset->number()], range.end));
    const int64_t count = copied->second.count();
    const int64_t window = dataset->samples().window().samples;
    response.set_sample_count(response.sample_count() +
                              (window > 0 ? std::min(count, window) : count));
  }
  for (const auto& [id, fault] : summary.skipped) {
    response.add_skipped(absl::StrCat(DatasetName(id), ": ", fault.message()));
    LogError("the backup leaves out dataset ", Quoted(id), ": ", fault.message());
  }
  response.set_dataset_count(std::ssize(samples));
  response.set_disk_bytes(summary.disk_bytes);
  LogInfo("wrote a backup of ", samples.size(), " datasets to ", response.path());
  return response;
}

}  // namespace mixsense
