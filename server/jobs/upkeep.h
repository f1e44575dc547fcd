#ifndef SERVER_JOBS_UPKEEP_H_
#define SERVER_JOBS_UPKEEP_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "server/datasets/dataset.h"
#include "server/jobs/rota.h"

namespace mixsense {

// The work that nobody asks for: moments, retention and refreshes. It runs at a low priority, but
// still takes memory bandwidth and delays wake-ups; so during a bulk upload or a Refine it keeps to
// one core and rests most of the time. Thread-safe.
class Upkeep {
 public:
  Upkeep();
  // Cancels what is running, and waits for it.
  ~Upkeep();

  // Says that the dataset has new samples or settings.
  void Poke(const std::shared_ptr<Dataset>& dataset, int64_t new_samples = 0);
  // Cancels the running refresh of a dataset that was deleted.
  void Forget(int64_t dataset);

  // Between these calls an explicit Refine has the cores: full passes are cancelled and put off,
  // and only the cheap updates of other datasets go on. Calls may nest.
  void BeginRefine();
  void EndRefine();

  const Rota& maintenance() const { return maintenance_; }
  const Rota& refreshes() const { return refreshes_; }

 private:
  struct Notes {
    std::atomic<bool> cancelled = false;
    absl::Duration last_pass;                           // How long the last full pass took.
    absl::Time put_off_since = absl::InfiniteFuture();  // A full pass that has no hurry.
    absl::Time interrupted_at = absl::InfinitePast();
    absl::Time retry_at = absl::InfinitePast();
    // The earliest next turns on a busy server.
    absl::Time maintain_rested = absl::InfinitePast();
    absl::Time refresh_rested = absl::InfinitePast();
    absl::Status maintain_failure;
    absl::Status refresh_failure;
  };

  absl::Time Maintain(Dataset& dataset);
  absl::Time Refresh(Dataset& dataset);
  double RecentEntries(absl::Time now) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  bool Busy() const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  std::shared_ptr<Notes> NotesOf(const Dataset& dataset) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  std::atomic<bool> stopping_ = false;
  absl::Mutex mutex_;
  // By dataset number. Each field but `cancelled` belongs to the turns of one rota.
  std::map<int64_t, std::shared_ptr<Notes>> notes_ ABSL_GUARDED_BY(mutex_);
  int refines_ ABSL_GUARDED_BY(mutex_) = 0;
  // The design entries ingested into all datasets, fading with age, as of the last batch.
  double recent_entries_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time busy_since_ ABSL_GUARDED_BY(mutex_) = absl::UnixEpoch();
  absl::Time last_batch_ ABSL_GUARDED_BY(mutex_) = absl::UnixEpoch();
  // Apart, so that long fits never hold up the moments or the freeing of disk.
  Rota maintenance_;
  Rota refreshes_;
};

}  // namespace mixsense

#endif  // SERVER_JOBS_UPKEEP_H_
