#ifndef SERVER_JOBS_WORKER_POOL_H_
#define SERVER_JOBS_WORKER_POOL_H_

#include <deque>
#include <functional>
#include <map>
#include <thread>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"

namespace mixsense {

// A fixed number of threads that run tasks in the order in which they fall due. A task must not
// wait for a later task. Thread-safe.
class WorkerPool {
 public:
  enum class Priority {
    kRequests,    // Each thread runs its passes on one core.
    kBackground,  // Passes use all the cores, and yield to requests.
  };

  explicit WorkerPool(int threads, Priority priority = Priority::kRequests);
  ~WorkerPool() { Stop(); }

  void Post(std::function<void()> task);
  void PostAt(absl::Time time, std::function<void()> task);
  // Runs the tasks that are due, drops the others, and waits for the threads.
  void Stop();

 private:
  // Waits for a task. Empty once the pool has stopped.
  std::function<void()> Next();

  absl::Mutex mutex_;
  absl::CondVar posted_;
  std::deque<std::function<void()>> due_ ABSL_GUARDED_BY(mutex_);
  std::multimap<absl::Time, std::function<void()>> timed_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::thread> threads_;
};

}  // namespace mixsense

#endif  // SERVER_JOBS_WORKER_POOL_H_
