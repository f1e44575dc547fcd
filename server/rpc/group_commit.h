#ifndef SERVER_RPC_GROUP_COMMIT_H_
#define SERVER_RPC_GROUP_COMMIT_H_

#include <map>
#include <memory>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "mixsense/v1/service.pb.h"
#include "server/datasets/dataset.h"
#include "server/jobs/worker_pool.h"
#include "server/rpc/byte_budget.h"
#include "server/rpc/call.h"

namespace mixsense {

// Serves small calls of Ingest. Waking a thread costs more than storing such a batch, so one thread
// for each dataset stores all that have gathered, syncs once, and replies to them all. Thread-safe.
class GroupCommit {
 public:
  struct Member {
    std::shared_ptr<Call> call;
    v1::IngestRequest request;
    std::shared_ptr<ByteBudget::Claim> claim;
  };

  explicit GroupCommit(WorkerPool& writers) : writers_(writers) {}

  // Never blocks.
  void Join(const std::shared_ptr<Dataset>& dataset, Member member);

 private:
  void CommitNext(const std::shared_ptr<Dataset>& dataset);

  WorkerPool& writers_;
  absl::Mutex mutex_;
  // A dataset is here, by number, for as long as a task is at work on it.
  std::map<int64_t, std::vector<Member>> gathering_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_GROUP_COMMIT_H_
