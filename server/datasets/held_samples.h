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
#include "server/store/sample_log.h"

namespace mixsense {

struct Window {
  int64_t samples = 0;                        // 0 keeps all.
  absl::Duration age = absl::ZeroDuration();  // Likewise.
};

// The part of a log that lies within the dataset's window. The window takes effect at once; the
// files behind it are freed later. Thread-safe.
class HeldSamples {
 public:
  // No sample before `begin` is held, whatever the window.
  HeldSamples(std::shared_ptr<SampleLog> log, Window window, int64_t begin)
      : log_(std::move(log)), window_(window), begin_(begin) {}

  SampleLog& log() const { return *log_; }
  // Neither end ever falls.
  SampleRange range() const;
  Window window() const;
  void SetWindow(Window window);

  // Calls `use` with the samples of `range` that are still on disk, and their numbers. If that
  // fails or a file turns out to be damaged, what `use` computed must be thrown away.
  using Use = absl::FunctionRef<absl::Status(const Samples&, SampleRange)>;
  absl::Status With(SampleRange range, Use use) const;

  // Remembers `status` if it tells of damage, and returns it.
  absl::Status Note(absl::Status status) const;
  // The damage that was last found.
  absl::Status damage() const;

 private:
  const std::shared_ptr<SampleLog> log_;
  mutable absl::Mutex mutex_;
  Window window_ ABSL_GUARDED_BY(mutex_);
  mutable int64_t begin_ ABSL_GUARDED_BY(mutex_);
  mutable absl::Status damage_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_HELD_SAMPLES_H_
