#include "server/rpc/probes.h"

#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "server/jobs/engine.h"
#include "server/rpc/listener.h"

namespace mixsense {
namespace {

// Far longer than a task waits for a thread on a server that is merely busy.
constexpr absl::Duration kLongestSilence = absl::Seconds(10);

}  // namespace

void Probes::SetPhase(Phase phase) {
  const absl::MutexLock lock(&mutex_);
  phase_ = phase;
}

void Probes::Beat(Part part) {
  const absl::MutexLock lock(&mutex_);
  beats_[part] = absl::Now();
}

bool Probes::IsStuck(Part part) const {
  const absl::MutexLock lock(&mutex_);
  const auto beat = beats_.find(part);
  return beat != beats_.end() && absl::Now() - beat->second > kLongestSilence;
}

absl::Status Probes::Serving() const {
  const absl::MutexLock lock(&mutex_);
  if (phase_ == Phase::kServing) return absl::OkStatus();
  return absl::UnavailableError(phase_ == Phase::kOpening
                                    ? "the server is still opening its datasets."
                                    : "the server is stopping.");
}

absl::Status Probes::Alive() const {
  if (!IsStuck(Part::kNetwork)) return absl::OkStatus();
  return absl::UnavailableError("gRPC's threads are stuck. Restart the server.");
}

absl::Status Probes::Ready() const {
  RETURN_IF_ERROR(Serving());
  RETURN_IF_ERROR(Alive());
  if (IsStuck(Part::kWriters) || IsStuck(Part::kReaders)) {
    return absl::UnavailableError("calls are not getting their turn. Check the disk.");
  }
  // The cause is in the log: whoever asks here has shown no token.
  if (!engine_.failure().ok()) {
    return absl::UnavailableError("the catalog takes no writes. Check the disk.");
  }
  if (!HasRoomForConnection(kSpareDescriptorsOfGrpc)) {
    return absl::UnavailableError("the limit of open files is reached. Raise it.");
  }
  return absl::OkStatus();
}

}  // namespace mixsense
