// How a caller follows and stops long work.
#ifndef CORE_SAMPLES_MONITOR_H_
#define CORE_SAMPLES_MONITOR_H_

#include <atomic>
#include <functional>
#include <optional>
#include <string>

namespace mixsense {

struct Progress {
  std::string stage;  // A word or two: "subspaces", "search", "polish".
  int iteration = 0;
  // The root mean square of the residuals that the step fits, in the units of y.
  std::optional<double> loss;
};

struct Monitor {
  // Called often, from one thread at a time. Optional.
  std::function<void(const Progress&)> on_progress;
  // Once this is true, the work ends within about one pass and returns Cancelled. Optional, and not
  // for a team, whose members would stop at different times.
  const std::atomic<bool>* cancelled = nullptr;

  void Report(const Progress& progress) const {
    if (on_progress) on_progress(progress);
  }
  bool IsCancelled() const { return cancelled != nullptr && cancelled->load(); }
};

}  // namespace mixsense

#endif  // CORE_SAMPLES_MONITOR_H_
