#ifndef SERVER_RPC_PROBES_H_
#define SERVER_RPC_PROBES_H_

#include <map>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"

namespace mixsense {

class Engine;

// What /healthz, /readyz and gRPC's health check answer. Thread-safe, and nothing here waits.
class Probes {
 public:
  enum class Phase { kOpening, kServing, kStopping };
  // Threads without which the service is down.
  enum class Part { kNetwork, kWriters, kReaders };

  explicit Probes(Engine& engine) : engine_(engine) {}

  void SetPhase(Phase phase);
  // Each part says so often that it is still at work.
  void Beat(Part part);

  // Unavailable unless the phase is kServing.
  absl::Status Serving() const;
  // Unavailable if only a restart would help.
  absl::Status Alive() const;
  // Unavailable unless a new client could connect, write and read.
  absl::Status Ready() const;

 private:
  bool IsStuck(Part part) const;

  Engine& engine_;
  mutable absl::Mutex mutex_;
  Phase phase_ ABSL_GUARDED_BY(mutex_) = Phase::kOpening;
  std::map<Part, absl::Time> beats_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_PROBES_H_
