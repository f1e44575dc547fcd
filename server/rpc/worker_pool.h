#ifndef SERVER_RPC_WORKER_POOL_H_
#define SERVER_RPC_WORKER_POOL_H_

#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "absl/synchronization/mutex.h"

namespace mixsense {

// A fixed number of threads for the work that may block, which gRPC's own threads must not do. Each
// runs its passes on one core; the others belong to jobs. A task must not wait for a later task.
// Thread-safe.
class WorkerPool {
 public:
  explicit WorkerPool(int threads);
  ~WorkerPool() { Stop(); }

  void Post(std::function<void()> task);
  // Runs the tasks that are left, and waits for the threads.
  void Stop();

 private:
  void Work();

  absl::Mutex mutex_;
  absl::CondVar posted_;
  std::deque<std::function<void()>> tasks_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::thread> threads_;
};

}  // namespace mixsense

#endif  // SERVER_RPC_WORKER_POOL_H_
