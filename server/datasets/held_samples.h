#ifndef SERVER_DATASETS_HELD_SAMPLES_H_
#define SERVER_DATASETS_HELD_SAMPLES_H_

#include <cstdint>
#include <memory>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"
#include "server/datasets/entry_names.h"
#include "server/store/sample_log.h"

namespace mixsense {

struct Window {
  int64_t samples = 0;                        // 0 keeps all.
  absl::Duration age = absl::ZeroDuration();  // Likewise.

  bool operator==(const Window&) const = default;
};

// The samples of a log that lie within the dataset's window and were not retracted. Both take
// effect at once; the space is freed later. Thread-safe.
class HeldSamples {
 public:
  // No sample before `begin` is held, whatever the window. `names` may be null.
  HeldSamples(std::shared_ptr<SampleLog> log, Design design, const EntryNames* names, Window window,
              int64_t begin)
      : log_(std::move(log)), design_(design), names_(names), window_(window), begin_(begin) {}

  SampleLog& log() const { return *log_; }
  // With names, the shape grows.
  Design design() const {
    return {design_.kind, names_ == nullptr ? design_.shape : names_->shape()};
  }
  // Neither end of its range ever falls.
  Selection held() const;
  SampleRange range() const { return held().range; }
  // What would be held under another window.
  Selection Under(Window window) const;
  Window window() const;
  void SetWindow(Window window);

  // Calls `use` with the samples of `range` that are still on disk, and their numbers. If that
  // fails or a file turns out to be damaged, what `use` computed must be thrown away.
  using Use = absl::FunctionRef<absl::Status(const Samples&, const Selection&)>;
  absl::Status Read(SampleRange range, Use use) const;
  // The same for a caller that does not ask which were retracted.
  absl::Status With(SampleRange range,
                    absl::FunctionRef<absl::Status(const Samples&, SampleRange)> use) const;

  // Remembers `status` if it tells of damage, and returns it.
  absl::Status Note(absl::Status status) const;
  // The damage that was last found, unless samples were retracted since: that may have mended it.
  absl::Status damage() const;

 private:
  Selection Select(Window window) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);

  const std::shared_ptr<SampleLog> log_;
  const Design design_;
  const EntryNames* const names_;
  mutable absl::Mutex mutex_;
  Window window_ ABSL_GUARDED_BY(mutex_);
  mutable int64_t begin_ ABSL_GUARDED_BY(mutex_);
  mutable absl::Status damage_ ABSL_GUARDED_BY(mutex_);
  mutable int64_t damaged_revision_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_HELD_SAMPLES_H_
