#ifndef SERVER_RPC_GROUP_COMMIT_H_
#define SERVER_RPC_GROUP_COMMIT_H_

#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "mixsense/v1/service.pb.h"
#include "server/datasets/dataset.h"
#include "server/jobs/worker_pool.h"
#include "server/rpc/call.h"

namespace mixsense {

// Stores batches. For each dataset, one thread at most writes those that have gathered, while one
// at most syncs all that were written before. Thread-safe.
class GroupCommit {
 public:
  struct Batch {
    v1::IngestRequest request;
    std::shared_ptr<RawRequest> raw;  // Keeps its bytes counted until it is written.
    // Whether to wake a thread for it during a sync. For a small batch whose sender is waiting,
    // that would cost more than it saves.
    bool urgent = false;
    // Neither may block. The second follows if the first was told of success.
    std::function<void(const absl::StatusOr<Appended>&)> on_written;
    std::function<void(const absl::Status&)> on_synced;
  };

  explicit GroupCommit(WorkerPool& writers) : writers_(writers) {}

  // Never blocks.
  void Add(const std::shared_ptr<Dataset>& dataset, Batch batch);

 private:
  struct Written {
    Appended appended;
    std::function<void(const absl::Status&)> on_synced;
  };
  struct Queue {
    std::vector<Batch> unwritten;
    std::vector<Written> unsynced;
    bool urgent = false;
    bool writing = false;
    bool syncing = false;
  };

  void StartWriting(const std::shared_ptr<Dataset>& dataset, Queue& queue)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Write(const std::shared_ptr<Dataset>& dataset);
  void Sync(const std::shared_ptr<Dataset>& dataset);

  WorkerPool& writers_;
  absl::Mutex mutex_;
  // A dataset is here for as long as a task is at work on it.
  std::map<const Dataset*, Queue> queues_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_GROUP_COMMIT_H_
