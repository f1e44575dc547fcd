#include "server/datasets/held_samples.h"

#include <algorithm>

#include "absl/time/clock.h"
#include "core/status/macros.h"

namespace mixsense {

SampleRange HeldSamples::range() const {
  const absl::MutexLock lock(&mutex_);
  if (window_.age > absl::ZeroDuration()) {
    begin_ = std::max(begin_, log_->FirstSince(absl::Now() - window_.age));
  }
  const SampleRange stored = log_->range();
  begin_ = std::max(begin_, stored.begin);
  if (window_.samples > 0) begin_ = std::max(begin_, stored.end - window_.samples);
  return {std::min(begin_, stored.end), stored.end};
}

Window HeldSamples::window() const {
  const absl::MutexLock lock(&mutex_);
  return window_;
}

void HeldSamples::SetWindow(Window window) {
  const absl::MutexLock lock(&mutex_);
  window_ = window;
}

absl::Status HeldSamples::With(SampleRange range, Use use) const {
  return Note([&]() -> absl::Status {
    // What precedes the damage must not pass for the whole.
    RETURN_IF_ERROR(log_->damage());
    ASSIGN_OR_RETURN(Snapshot snapshot, log_->Map(range));
    ASSIGN_OR_RETURN(const Samples samples, snapshot.Read(snapshot.range()));
    absl::Status used = use(samples, snapshot.range());
    RETURN_IF_ERROR(snapshot.CheckIntact());
    return used;
  }());
}

absl::Status HeldSamples::Note(absl::Status status) const {
  if (absl::IsDataLoss(status)) {
    const absl::MutexLock lock(&mutex_);
    damage_ = status;
  }
  return status;
}

absl::Status HeldSamples::damage() const {
  const absl::MutexLock lock(&mutex_);
  return damage_;
}

}  // namespace mixsense
