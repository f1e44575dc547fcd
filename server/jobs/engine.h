#ifndef SERVER_JOBS_ENGINE_H_
#define SERVER_JOBS_ENGINE_H_

#include <atomic>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "mixsense/v1/service.pb.h"
#include "server/datasets/registry.h"
#include "server/jobs/job_queue.h"
#include "server/jobs/upkeep.h"
#include "server/jobs/worker_pool.h"
#include "server/launcher/monitor_wrapper.h"
#include "server/store/store.h"

namespace mixsense {

struct EngineOptions {
  int max_datasets = 0;
  int max_queued_jobs = 0;
  std::string backup_directory;        // Empty forbids backups.
  const Launcher* launcher = nullptr;  // Null runs refinements in this process.
  MonitorWrapper wrap_monitor = std::identity();
};

// The server without its network: a store's datasets, with their jobs and upkeep running.
// Thread-safe between Start and Stop.
class Engine {
 public:
  Engine(Store& store, EngineOptions options);

  // Opens the datasets, which may take long, and starts their upkeep.
  absl::Status Start();
  // Begins a stop: Start returns Cancelled soon, and no reader waits for an estimate any more. It
  // may be called at any time, from any thread.
  void Interrupt();
  // Ends the background work, and saves what spares the next start from reading samples. No other
  // call may be under way or follow.
  void Stop();

  Registry& datasets() { return datasets_; }
  JobQueue& jobs() { return jobs_; }
  const Upkeep& upkeep() const { return *upkeep_; }

  // Why no write can be acknowledged now, if so. It never waits, and prompts a try to mend that.
  absl::Status failure();

  // Also ends the dataset's jobs and refreshes.
  absl::Status DeleteDataset(absl::string_view name);
  absl::StatusOr<v1::BackupResponse> Backup(const std::string& backup_id);

 private:
  Store& store_;
  const EngineOptions options_;
  Registry datasets_;
  std::unique_ptr<Upkeep> upkeep_;
  JobQueue jobs_;
  std::atomic<bool> interrupted_ = false;
  std::atomic<bool> settling_ = false;
  WorkerPool settler_{1};
};

}  // namespace mixsense

#endif  // SERVER_JOBS_ENGINE_H_
