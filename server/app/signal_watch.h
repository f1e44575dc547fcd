#ifndef SERVER_APP_SIGNAL_WATCH_H_
#define SERVER_APP_SIGNAL_WATCH_H_

#include <atomic>
#include <functional>

#include "absl/synchronization/mutex.h"
#include "server/app/secret_files.h"
#include "server/jobs/worker_pool.h"

namespace mixsense {

// Answers signals on a thread of its own, so that none has to wait for a recovery. SIGTERM and
// SIGINT stop the server. SIGHUP reloads the secrets, which it also looks at every second.
class SignalWatch {
 public:
  // Call it first, before any thread starts.
  static void BlockSignals();

  explicit SignalWatch(SecretFiles& secret_files);
  ~SignalWatch();

  // Calls `on_stop` when the server is told to stop, or now if it has been. Null takes that back.
  void OnStop(std::function<void()> on_stop);
  void WaitForStop();

 private:
  void Look();

  SecretFiles& secret_files_;
  std::atomic<bool> closing_ = false;
  absl::Mutex mutex_;
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::function<void()> on_stop_ ABSL_GUARDED_BY(mutex_);
  WorkerPool thread_{1};
};

}  // namespace mixsense

#endif  // SERVER_APP_SIGNAL_WATCH_H_
