#ifndef SERVER_RPC_INTAKE_H_
#define SERVER_RPC_INTAKE_H_

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "server/jobs/worker_pool.h"
#include "server/rpc/call.h"

namespace mixsense {

// How long a client may take to send or to read so many bytes.
absl::Duration TimeAllowed(absl::Duration slow_call_time, int64_t bytes);

// Reads requests, so that they take a bounded amount of memory and no slow sender holds up another.
//
// A request's size is unknown until it has come, so room is set aside for what it may be; without
// room it is not read, and HTTP/2's flow control makes its sender wait. But only a large request
// that arrives quickly keeps that room. The others are read regardless, and if their parts grow too
// large together, the largest are refused. Thread-safe.
class Intake {
 public:
  struct Limits {
    int64_t held_bytes = 0;     // Of whole requests, and of the room set aside.
    int64_t partial_bytes = 0;  // Of the parts that have no room set aside.
    absl::Duration slow_call_time;
  };
  struct Expected {
    int64_t bytes = 0;     // 0 for a request without samples, which never waits.
    bool is_only = false;  // The one request of its call. Others may take as long as they like.
  };

  // Told the bytes of the whole requests that are held, and how many requests wait for room. It
  // must not block.
  using OnChange = std::function<void(int64_t held_bytes, int64_t waiting)>;

  // `on_change` may be null.
  Intake(Limits limits, OnChange on_change) : limits_(limits), on_change_(std::move(on_change)) {}
  // Every request that it gave must be gone.
  ~Intake() { Stop(); }

  // As Call::Read. The request counts as held until it is destroyed.
  void Read(std::shared_ptr<Call> call, Expected expected, Call::OnRead on_read);
  // Once all calls have ended: lets go of their callbacks.
  void Stop();

 private:
  struct Reading {
    std::shared_ptr<Call> call;
    Call::OnRead on_read;
    Expected expected;
    absl::Time since;  // When it began to wait, and later when it began to be read.
    // The last look at its speed.
    absl::Time marked;
    int64_t marked_backlog = 0;
  };
  using Readings = std::map<int64_t, Reading>;  // By order of asking.
  using Refusals = std::vector<std::pair<std::shared_ptr<Call>, absl::Status>>;

  // Starts the reads that may start, and releases the lock.
  void AdmitAndUnlock() ABSL_UNLOCK_FUNCTION(mutex_);
  void Deliver(int64_t ticket, const std::shared_ptr<RawRequest>& request);
  void Sweep();
  Refusals Judge(absl::Time now) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Limits limits_;
  const OnChange on_change_;
  absl::Mutex mutex_;
  Readings waiting_ ABSL_GUARDED_BY(mutex_);
  Readings started_ ABSL_GUARDED_BY(mutex_);
  int64_t last_ticket_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t held_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t set_aside_ ABSL_GUARDED_BY(mutex_) = 0;  // What `started_` expects.
  absl::Time next_sweep_ ABSL_GUARDED_BY(mutex_) = absl::InfiniteFuture();
  WorkerPool timer_{1};
};

}  // namespace mixsense

#endif  // SERVER_RPC_INTAKE_H_
