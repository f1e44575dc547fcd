// The moments of Stages 1 and 2, kept current as batches arrive.
//
// Stage 2's sums depend on the basis that Stage 1 gives, and that basis moves. So it is anchored
// for an epoch. When NeedsNewEpoch says so, the owner calls NextEpoch on a copy with the samples
// that the copy has seen, adds whatever arrived meanwhile, and swaps the result in.
//
// Stage 2's formulas hold for dense designs alone. Other kinds keep Stage 1's sum, and never need
// an epoch. Groups play no part: each sample counts singly.
#ifndef CORE_MOMENTS_RUNNING_MOMENTS_H_
#define CORE_MOMENTS_RUNNING_MOMENTS_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/moments/first_moment.h"
#include "core/moments/projected_moments.h"
#include "core/samples/monitor.h"
#include "core/samples/samples.h"

namespace mixsense {

// A value: not thread-safe, and cheap to copy next to a pass.
class RunningMoments {
 public:
  explicit RunningMoments(Design design) : first_(design) {}

  void Add(const Samples& samples) { Accumulate(samples, 1); }
  // Takes out samples that were added before, as a retention window needs.
  void Remove(const Samples& samples) { Accumulate(samples, -1); }
  // Adds a shard's sums. FailedPrecondition unless both have the same design and basis.
  absl::Status Merge(const RunningMoments& other);
  // No samples, on the same basis: where a shard starts.
  RunningMoments EmptyCopy() const;

  // True when the samples have doubled or turned over since the epoch began, when `joint_rank`
  // differs from the epoch's, or when they have grown by a quarter and the subspaces have moved.
  // Replays then cost O(1) per sample. It runs an SVD of Y only in the last case.
  bool NeedsNewEpoch(std::optional<int> joint_rank) const;
  // The same moments on a fresh basis. `samples` are exactly those that this object holds.
  absl::StatusOr<RunningMoments> NextEpoch(const Samples& samples, std::optional<int> joint_rank,
                                           const Monitor& monitor = {}) const;

  int64_t count() const { return first_.count; }
  bool has_stage_two() const { return first_.design.is_dense(); }
  // 0 until the first NextEpoch; basis() and projected() are empty until then. They also stay
  // empty for a vector design too long for its second moment to be kept.
  int64_t epoch() const { return epoch_; }
  const FirstMoment& first() const { return first_; }
  const Subspaces& basis() const { return basis_; }
  const ProjectedMoments& projected() const { return projected_; }

  // A checkpoint, exact to the bit and with its own format version. Parse returns DataLoss for
  // bytes that Serialize did not write; the owner then rebuilds the moments from the samples.
  std::string Serialize() const;
  static absl::StatusOr<RunningMoments> Parse(absl::string_view bytes);

 private:
  void Accumulate(const Samples& samples, int sign);
  template <typename Self, typename Visitor>
  static void VisitFields(Self& self, Visitor& visit);

  FirstMoment first_;
  Subspaces basis_;
  ProjectedMoments projected_;
  int64_t epoch_ = 0;
  int64_t count_at_epoch_ = 0;
  int64_t added_since_epoch_ = 0;
  int64_t given_rank_ = 0;  // The epoch's `joint_rank`, or 0.
};

}  // namespace mixsense

#endif  // CORE_MOMENTS_RUNNING_MOMENTS_H_
