// A Dataset's moments, the provisional estimate that they give, and the freeing of space.
#include <algorithm>
#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/solver/paper/provisional.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "server/datasets/dataset.h"
#include "server/datasets/limits.h"
#include "server/datasets/settings.h"

namespace mixsense {
namespace {

v1::Moments MomentsToProto(const RunningMoments& moments, std::optional<int> joint_rank,
                           bool full) {
  v1::Moments message;
  message.set_sample_count(moments.count());
  message.set_epoch(moments.epoch());
  if (moments.count() == 0 || moments.first().weight <= 0) return message;
  const SpectralEstimate now = EstimateSubspaces(moments.first(), joint_rank);
  *message.mutable_spectrum() = VectorToProto(now.spectrum);
  if (full) *message.mutable_first() = MatrixToProto(moments.first().Mean());
  const Subspaces& basis = moments.has_stage_two() ? moments.basis() : now.subspaces;
  if (basis.left.size() == 0) return message;
  *message.mutable_left_basis() = MatrixToProto(basis.left);
  *message.mutable_right_basis() = MatrixToProto(basis.right);
  if (!full || !moments.has_stage_two()) return message;
  const ProjectedMoments& projected = moments.projected();
  *message.mutable_second() = MatrixToProto(projected.Second());
  *message.mutable_third_basis() = MatrixToProto(projected.third_basis);
  v1::Array& third = *message.mutable_third() = MatrixToProto(projected.Third());
  third.set_shape(1, third.shape(0));
  third.add_shape(third.shape(0));
  return message;
}

}  // namespace

absl::Status Dataset::CheckHasStageTwo() const {
  if (const Design kept = design(); !kept.is_dense()) {
    return absl::FailedPreconditionError(
        absl::StrCat(ToString(kept.kind), " designs give no provisional one."));
  }
  const absl::MutexLock lock(&mutex_);
  const Family family = FamilyOf(refresh_options_);
  if (family == Family::kGaussian) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat("the higher moments, and a provisional estimate from them, hold for the family "
                   "gaussian, not ",
                   ToString(family), "."));
}

absl::StatusOr<v1::Moments> Dataset::GetMoments(bool full) {
  const Design kept = design();
  if (full && kept.shape.size() > kMaxDesignEntries) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the first moment has ", kept.shape.size(), " entries, but the limit is ",
                     kMaxDesignEntries, ". Leave out \"full\" to get its spectrum and subspaces."));
  }
  const absl::Status stage_two = CheckHasStageTwo();
  if (full && kept.is_dense() && !stage_two.ok()) {
    return About(absl::FailedPreconditionError(absl::StrCat(
        stage_two.message(), " Leave out \"full\" to get the first moment's spectrum.")));
  }
  ASSIGN_OR_RETURN(const Basis basis, CurrentBasis());
  const std::optional<int> joint_rank = GivenJointRank(basis.options, kept.shape);
  absl::StatusOr<MomentsOfRange> current = moments_.CatchUp();
  if (current.ok() && stage_two.ok() && current->moments.epoch() == 0) {
    // A reader who comes early need not ask twice.
    const absl::MutexLock lock(&maintain_mutex_);
    current = moments_.Advance(true, joint_rank, {});
  }
  RETURN_IF_ERROR(current.status());
  return MomentsToProto(current->moments, joint_rank, full);
}

void Dataset::WhenReadable(const std::function<void()>& ready) {
  if (estimates_->Latest() || !CheckHasStageTwo().ok()) return ready();
  const SampleRange held = samples_.range();
  mutex_.Lock();
  // A try that failed is not worth waiting for again until the samples have doubled.
  const bool waits = readers_may_wait_ && held.count() > 0 &&
                     held.end - maintained_.end >= std::max<int64_t>(maintained_.count(), 1);
  if (waits) waiting_readers_.push_back({held.end, ready});
  mutex_.Unlock();
  waits ? on_change_(shared_from_this(), 0) : ready();
}

bool Dataset::has_waiting_readers() const {
  const absl::MutexLock lock(&mutex_);
  return !waiting_readers_.empty();
}

void Dataset::StopWaiting() {
  mutex_.Lock();
  readers_may_wait_ = false;
  const std::vector<WaitingReader> readers = std::exchange(waiting_readers_, {});
  mutex_.Unlock();
  for (const WaitingReader& reader : readers) reader.ready();
}

void Dataset::ReleaseReaders(SampleRange tried) {
  const bool published = estimates_->Latest() != nullptr;
  mutex_.Lock();
  maintained_ = tried;
  const auto served = std::partition(
      waiting_readers_.begin(), waiting_readers_.end(),
      [&](const WaitingReader& reader) { return !published && reader.end > tried.end; });
  const std::vector<WaitingReader> readers(std::make_move_iterator(served),
                                           std::make_move_iterator(waiting_readers_.end()));
  waiting_readers_.erase(served, waiting_readers_.end());
  mutex_.Unlock();
  for (const WaitingReader& reader : readers) reader.ready();
}

absl::Status Dataset::PublishProvisional(const MomentsOfRange& current, const Basis& basis) {
  const std::pair attempt(current.samples.range.end, basis.revision);
  if (const std::shared_ptr<const Published> latest = estimates_->Latest()) {
    if (latest->estimate.status != EstimateStatus::kProvisional ||
        std::pair(latest->message.samples().end(), latest->revision) == attempt) {
      return absl::OkStatus();
    }
  }
  if (current.samples.count() == 0 || attempt == provisional_try_) return absl::OkStatus();
  absl::StatusOr<Estimate> estimate = ProvisionalEstimate(current.moments, basis.options);
  if (estimate.ok()) {
    return estimates_->Publish(*std::move(estimate), current.samples.range, basis.revision);
  }
  provisional_try_ = attempt;
  const absl::MutexLock lock(&mutex_);
  provisional_failure_ = estimate.status();
  return absl::OkStatus();
}

absl::Status Dataset::Maintain(const Monitor& monitor) {
  const absl::MutexLock lock(&maintain_mutex_);
  const SampleRange held = samples_.range();
  absl::Status status = MaintainAlone(monitor);
  ReleaseReaders(held);
  return status;
}

absl::Status Dataset::MaintainAlone(const Monitor& monitor) {
  ASSIGN_OR_RETURN(const Basis basis, CurrentBasis());
  const bool stage_two = CheckHasStageTwo().ok();
  const absl::StatusOr<MomentsOfRange> current =
      moments_.Advance(stage_two, GivenJointRank(basis.options, design().shape), monitor);
  if (absl::IsCancelled(current.status())) return current.status();
  RETURN_IF_ERROR(samples_.log().damage());
  absl::Status status = current.status();
  if (current.ok() && stage_two) status = PublishProvisional(*current, basis);
  // The moments read a sample once more as it leaves, so its file goes only after that. Damage
  // stops the moments, but not the window.
  RETURN_IF_ERROR(store_.DropBefore(
      samples_.log(), (current.ok() ? current->samples.range : samples_.range()).begin));
  for (bool freed = true; freed && !monitor.IsCancelled();) {
    const absl::StatusOr<bool> compacted = store_.Compact(samples_.log());
    RETURN_IF_ERROR(samples_.Note(compacted.status()));
    freed = *compacted;
  }
  return status;
}

absl::Status Dataset::Checkpoint(const Monitor& monitor) {
  if (last_ingest() != absl::InfinitePast()) moments_.CatchUp(monitor).IgnoreError();
  return moments_.Checkpoint();
}

}  // namespace mixsense
