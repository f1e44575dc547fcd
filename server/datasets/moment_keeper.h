#ifndef SERVER_DATASETS_MOMENT_KEEPER_H_
#define SERVER_DATASETS_MOMENT_KEEPER_H_

#include <optional>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "core/moments/running_moments.h"
#include "core/samples/monitor.h"
#include "core/samples/sample_range.h"
#include "server/datasets/held_samples.h"
#include "server/store/catalog.h"

namespace mixsense {

struct MomentsOfRange {
  RunningMoments moments;
  Selection samples;
};

// Keeps running moments in step with a dataset's samples. It follows the log rather than the
// requests: it sums only what is synced, while the next batches are being written, and after a
// crash it goes on from its checkpoint in the same way. Thread-safe.
class MomentKeeper {
 public:
  MomentKeeper(const HeldSamples& samples, Catalog& catalog)
      : samples_(samples), catalog_(catalog) {}

  // Adds the samples that have arrived and takes out those that have left the window. After a
  // retraction it sums them all again. Returns the moments of exactly the samples that were held at
  // some time during the call.
  absl::StatusOr<MomentsOfRange> CatchUp(const Monitor& monitor = {});

  // CatchUp, and then a replay of the samples on a fresh basis if Stage 2 is wanted and one is
  // due. Calls of CatchUp do not wait for the replay.
  absl::StatusOr<MomentsOfRange> Advance(bool stage_two, std::optional<int> joint_rank,
                                         const Monitor& monitor);

  // Spares the next start from reading the samples again.
  absl::Status Checkpoint();

 private:
  void Restore() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Follow(const Selection& held, const Monitor& monitor)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Accumulate(SampleRange range, bool add) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const HeldSamples& samples_;
  Catalog& catalog_;

  absl::Mutex mutex_;
  std::optional<MomentsOfRange> state_ ABSL_GUARDED_BY(mutex_);  // Restored at its first use.
  bool saved_ ABSL_GUARDED_BY(mutex_) = true;
  int64_t saved_end_ ABSL_GUARDED_BY(mutex_) = 0;  // Of the samples in the last checkpoint.
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_MOMENT_KEEPER_H_
