#ifndef SERVER_JOBS_JOB_QUEUE_H_
#define SERVER_JOBS_JOB_QUEUE_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "mixsense/v1/dataset.pb.h"
#include "proto/names.h"
#include "server/datasets/dataset.h"
#include "server/jobs/upkeep.h"
#include "server/jobs/worker_pool.h"
#include "server/launcher/monitor_wrapper.h"
#include "server/store/catalog.h"

namespace mixsense {

// Runs Refine's jobs, oldest first and one at a time for each dataset. A job is on disk before it
// is acknowledged. Thread-safe.
class JobQueue {
 public:
  // `launcher` may be null. `wrap_monitor` is for the fits that run in this process.
  JobQueue(Catalog& catalog, Upkeep& upkeep, const Launcher* launcher, int max_queued,
           MonitorWrapper wrap_monitor);
  ~JobQueue() { Stop(); }

  // Reads a dataset's jobs from the catalog. Those that a crash left unfinished are marked failed.
  absl::Status Load(const Dataset& dataset);

  // Unavailable if the queue is full.
  absl::StatusOr<v1::Job> Submit(const std::shared_ptr<Dataset>& dataset,
                                 const v1::ModelOptions& overrides, const std::string& request_id);
  absl::StatusOr<v1::Job> Get(const JobKey& key) const;
  // Up to `count` jobs numbered below `before`, newest first. The id may be kAnyDataset.
  std::vector<v1::Job> List(const std::string& dataset_id, int64_t before, int64_t count) const;
  absl::StatusOr<v1::Job> Cancel(const JobKey& key);

  // Calls `on_done`, which must not block, once the job is done; at once if it is already.
  // Returns what Unsubscribe takes.
  using OnDone = std::function<void(const v1::Job&)>;
  absl::StatusOr<int64_t> Subscribe(const JobKey& key, OnDone on_done);
  void Unsubscribe(const JobKey& key, int64_t subscription);

  // Cancels and forgets the jobs of a dataset that was deleted.
  void Forget(int64_t dataset);
  // Fails every unfinished job, and waits for the threads.
  void Stop();

 private:
  // Guarded by the queue's mutex, except for `cancelled`.
  struct Job {
    JobKey key;
    int64_t dataset_number = 0;
    std::shared_ptr<Dataset> dataset;  // Until it is done.
    v1::Job message;
    bool taken = false;  // By the one thread that will finish it.
    std::atomic<bool> cancelled = false;
    std::map<int64_t, OnDone> subscribers;
  };

  absl::StatusOr<std::shared_ptr<Job>> Find(const JobKey& key) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  std::shared_ptr<Job> NextToRun() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  // Posted whenever a job may have become free to run.
  void RunNext() ABSL_LOCKS_EXCLUDED(mutex_);
  void Run(Job& job) ABSL_LOCKS_EXCLUDED(mutex_);
  v1::Job Outcome(const Job& job, const absl::StatusOr<int64_t>& version) const
      ABSL_LOCKS_EXCLUDED(mutex_);
  void Fail(Job& job, const absl::Status& cause) ABSL_LOCKS_EXCLUDED(mutex_);
  // Shows an outcome that is in the catalog, or could not be put there.
  void Finish(Job& job, const v1::Job& done) ABSL_LOCKS_EXCLUDED(mutex_);
  // Stops a job that runs, or finishes one that is still queued.
  void Interrupt(Job& job) ABSL_LOCKS_EXCLUDED(mutex_);

  Catalog& catalog_;
  Upkeep& upkeep_;
  const Launcher* const launcher_;
  const int max_queued_;
  const MonitorWrapper wrap_monitor_;

  absl::Mutex submit_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  std::map<int64_t, std::shared_ptr<Job>> jobs_ ABSL_GUARDED_BY(mutex_);  // By number.
  int64_t last_subscription_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  WorkerPool threads_;
};

}  // namespace mixsense

#endif  // SERVER_JOBS_JOB_QUEUE_H_
