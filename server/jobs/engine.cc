#include "server/jobs/engine.h"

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
      jobs_(store.catalog(), *upkeep_, options_.launcher, options_.max_queued_jobs) {}

absl::Status Engine::Start() {
  RETURN_IF_ERROR(datasets_.Load());
  for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) {
    if (const absl::Status status = dataset->samples().Note(jobs_.Load(*dataset)); !status.ok()) {
      LogError("dataset ", Quoted(dataset->id()), ": ", status.message());
    }
    upkeep_->Poke(dataset);
  }
  return absl::OkStatus();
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
  // A dataset that could not be opened would be missing from the copy.
  RETURN_IF_ERROR(datasets_.CheckAllOpen());
  v1::BackupResponse response;
  response.set_path(absl::StrCat(options_.backup_directory, "/", backup_id));
  ASSIGN_OR_RETURN(const BackupSummary summary, store_.Backup(response.path()));
  std::map<int64_t, SampleRange> samples = summary.samples;
  for (const std::shared_ptr<Dataset>& dataset : datasets_.All()) {
    const int64_t window = dataset->samples().window().samples;
    const auto copied = samples.find(dataset->number());
    if (window == 0 || copied == samples.end()) continue;
    copied->second.begin = std::max(copied->second.begin, copied->second.end - window);
  }
  for (const auto& [dataset, range] : samples) {
    response.set_sample_count(response.sample_count() + range.count());
  }
  response.set_dataset_count(std::ssize(samples));
  response.set_disk_bytes(summary.disk_bytes);
  LogInfo("wrote a backup of ", samples.size(), " datasets to ", response.path());
  return response;
}

}  // namespace mixsense
