#include "server/datasets/moment_keeper.h"

#include <algorithm>
#include <cstring>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/samples/outer_kind.h"
#include "core/status/macros.h"
#include "server/store/checksum.h"

namespace mixsense {
namespace {

// The design entries summed between two looks at the monitor: some tens of milliseconds.
constexpr int64_t kEntriesPerStretch = 32 << 20;
// Rank-one designs are summed by matrix products, which take this many entries in the time of one.
constexpr int64_t kProductSpeedup = 16;
// Sparse entries are sorted, and one takes as long as this many dense ones.
constexpr int64_t kSortCost = 128;
// A sparse sum grows with the samples. Beyond this size, summing again is as quick as reading it.
constexpr size_t kMostCheckpointBytes = 128 << 20;

int64_t SamplesPerStretch(const Design& design) {
  if (IsSparse(design)) return kEntriesPerStretch / kSortCost;
  return std::max<int64_t>(
      1, kEntriesPerStretch * (design.is_dense() ? 1 : kProductSpeedup) / design.shape.size());
}

absl::Status CheckUnchanged(const Selection& wanted, const Selection& found) {
  if (found.range == wanted.range && found.retractions == wanted.retractions)
    return absl::OkStatus();
  return absl::AbortedError("samples were dropped or retracted while they were summed.");
}

}  // namespace

void MomentKeeper::Restore() {
  const Selection held = samples_.held();
  const Design design = samples_.design();
  state_ = {RunningMoments(design), {{}, held.retractions}};
  // The store is the truth: without a usable checkpoint, the moments are summed again.
  const absl::StatusOr<std::string> bytes =
      catalog_.Get(samples_.log().dataset(), CatalogKind::kMoments, held.retractions->revision);
  SampleRange range;
  if (!bytes.ok() || bytes->size() < sizeof(range)) return;
  std::memcpy(&range, bytes->data(), sizeof(range));
  absl::StatusOr<RunningMoments> moments =
      RunningMoments::Parse(absl::string_view(*bytes).substr(sizeof(range)));
  if (!moments.ok()) return;
  const Design summed = moments->first().design;
  const bool suits = IsSparse(design) ? summed.kind == design.kind : summed == design;
  if (suits && range.begin <= held.range.begin && range.end <= held.range.end) {
    state_ = {*std::move(moments), {range, held.retractions}};
    saved_end_ = range.end;
  }
}

absl::Status MomentKeeper::Accumulate(SampleRange range, bool add) {
  RunningMoments moments = state_->moments;
  const Selection wanted{range, state_->samples.retractions};
  RETURN_IF_ERROR(samples_.Read(range, [&](const Samples& samples, const Selection& found) {
    RETURN_IF_ERROR(CheckUnchanged(wanted, found));
    add ? moments.Add(samples) : moments.Remove(samples);
    return absl::OkStatus();
  }));
  state_->moments = std::move(moments);
  (add ? state_->samples.range.end : state_->samples.range.begin) = range.end;
  saved_ = false;
  return absl::OkStatus();
}

absl::Status MomentKeeper::Follow(const Selection& selection, const Monitor& monitor) {
  const SampleRange held = selection.range;
  const SampleRange& summed = state_->samples.range;
  // Starting over is cheaper if most samples leave, and the only way if they cannot be read. It
  // also leaves no rounding errors of retracted samples, which may have been huge.
  if (state_->samples.retractions != selection.retractions ||
      (summed.begin < held.begin && (held.begin - summed.begin > summed.end - held.begin ||
                                     !Accumulate({summed.begin, held.begin}, false).ok()))) {
    state_ = {state_->moments.EmptyCopy(), {{held.begin, held.begin}, selection.retractions}};
    saved_ = false;
  }
  const int64_t stretch = SamplesPerStretch(samples_.design());
  while (summed.end < held.end) {
    if (monitor.IsCancelled()) return absl::CancelledError("the moments were left for later.");
    RETURN_IF_ERROR(Accumulate({summed.end, std::min(held.end, summed.end + stretch)}, true));
  }
  return absl::OkStatus();
}

absl::StatusOr<MomentsOfRange> MomentKeeper::CatchUp(const Monitor& monitor) {
  RETURN_IF_ERROR(samples_.log().damage());
  const absl::MutexLock lock(&mutex_);
  if (!state_) Restore();
  absl::Status status;
  do {
    status = Follow(samples_.held(), monitor);
  } while (absl::IsAborted(status));
  RETURN_IF_ERROR(status);
  return *state_;
}

absl::StatusOr<MomentsOfRange> MomentKeeper::Advance(bool stage_two, std::optional<int> joint_rank,
                                                     const Monitor& monitor) {
  ASSIGN_OR_RETURN(MomentsOfRange next, CatchUp(monitor));
  if (!stage_two) {
    // With no epochs to prompt one, a checkpoint is due when the samples have doubled.
    mutex_.Lock();
    const bool due = 2 * (next.samples.range.end - saved_end_) > next.samples.range.count();
    mutex_.Unlock();
    if (due) Checkpoint().IgnoreError();
    return next;
  }
  if (next.samples.count() == 0 || !next.moments.NeedsNewEpoch(joint_rank)) return next;
  const absl::Status replayed =
      samples_.Read(next.samples.range, [&](const Samples& samples, const Selection& found) {
        RETURN_IF_ERROR(CheckUnchanged(next.samples, found));
        ASSIGN_OR_RETURN(next.moments, next.moments.NextEpoch(samples, joint_rank, monitor));
        return absl::OkStatus();
      });
  if (absl::IsAborted(replayed)) return CatchUp(monitor);
  RETURN_IF_ERROR(replayed);
  {
    // What others added during the replay is added again, on the new basis.
    const absl::MutexLock lock(&mutex_);
    state_ = std::move(next);
    saved_ = false;
  }
  Checkpoint().IgnoreError();  // It only saves time.
  return CatchUp(monitor);
}

absl::Status MomentKeeper::Checkpoint() {
  const absl::MutexLock lock(&mutex_);
  if (saved_) return absl::OkStatus();
  saved_end_ = state_->samples.range.end;
  const int64_t revision = state_->samples.retractions->revision;
  std::string bytes = absl::StrCat(BytesOf(state_->samples.range), state_->moments.Serialize());
  if (bytes.size() > kMostCheckpointBytes) bytes.clear();
  RETURN_IF_ERROR(catalog_.Put(samples_.log().dataset(),
                               {{CatalogKind::kMoments, revision, std::move(bytes), revision}}));
  saved_ = true;
  return absl::OkStatus();
}

}  // namespace mixsense
