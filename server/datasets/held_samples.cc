#include "server/datasets/held_samples.h"

#include <algorithm>

#include "absl/time/clock.h"
#include "core/status/macros.h"

namespace mixsense {

Selection HeldSamples::Select(Window window) const {
  const int64_t young =
      window.age > absl::ZeroDuration() ? log_->FirstSince(absl::Now() - window.age) : 0;
  Selection held{log_->range(), log_->retractions()};
  held.range.begin = std::clamp(std::max(begin_, young), held.range.begin, held.range.end);
  if (const int64_t count = held.count(); window.samples > 0 && count > window.samples) {
    held.range.begin = held.NumbersOf({count - window.samples, count}).begin;
  }
  return held;
}

Selection HeldSamples::held() const {
  const absl::MutexLock lock(&mutex_);
  Selection held = Select(window_);
  begin_ = std::max(begin_, held.range.begin);
  return held;
}

Selection HeldSamples::Under(Window window) const {
  const absl::MutexLock lock(&mutex_);
  return Select(window);
}

Window HeldSamples::window() const {
  const absl::MutexLock lock(&mutex_);
  return window_;
}

void HeldSamples::SetWindow(Window window) {
  const absl::MutexLock lock(&mutex_);
  window_ = window;
}

absl::Status HeldSamples::With(
    SampleRange range, absl::FunctionRef<absl::Status(const Samples&, SampleRange)> use) const {
  return Read(range, [&](const Samples& samples, const Selection& found) {
    return use(samples, found.range);
  });
}

absl::Status HeldSamples::Read(SampleRange range, Use use) const {
  return Note([&]() -> absl::Status {
    // What precedes the damage must not pass for the whole.
    RETURN_IF_ERROR(log_->damage());
    ASSIGN_OR_RETURN(Snapshot snapshot, log_->Map(range));
    ASSIGN_OR_RETURN(const Samples samples, snapshot.Read(snapshot.range()));
    absl::Status used = use(samples.Reshaped(design().shape), snapshot.selection());
    RETURN_IF_ERROR(snapshot.CheckIntact());
    return used;
  }());
}

absl::Status HeldSamples::Note(absl::Status status) const {
  if (absl::IsDataLoss(status)) {
    const absl::MutexLock lock(&mutex_);
    damage_ = status;
    damaged_revision_ = log_->retractions()->revision;
  }
  return status;
}

absl::Status HeldSamples::damage() const {
  const absl::MutexLock lock(&mutex_);
  return damaged_revision_ == log_->retractions()->revision ? damage_ : absl::OkStatus();
}

}  // namespace mixsense
