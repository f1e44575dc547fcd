// What a Dataset takes in, and takes back. dataset.cc has its settings and upkeep.
#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/model/family.h"
#include "core/samples/outer_kind.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"
#include "proto/batches.h"
#include "proto/names.h"
#include "server/datasets/dataset.h"
#include "server/datasets/limits.h"
#include "server/datasets/settings.h"
#include "server/log/log.h"

namespace mixsense {
namespace {

absl::Status CheckNamed(const v1::Batch& batch, bool named) {
  if (named && (batch.row_names().empty() || batch.col_names().empty())) {
    return absl::InvalidArgumentError(
        "its rows and columns have names, but this batch lists none. Send row_names and "
        "col_names.");
  }
  if (!named && (!batch.row_names().empty() || !batch.col_names().empty())) {
    return absl::InvalidArgumentError(
        "its rows and columns have no names, but this batch lists some. Send indices alone, or "
        "create a dataset that is named.");
  }
  return absl::OkStatus();
}

// Entries beyond `shape` become those of one further row or column.
Samples UnseenBeyond(const Samples& entries, Shape shape) {
  Shape covered = shape;
  const Samples moved = Reindexed(entries, shape, [&](int side, double index) {
    const int64_t length = side == 0 ? shape.rows : shape.cols;
    if (index < static_cast<double>(length)) return index;
    (side == 0 ? covered.rows : covered.cols) = length + 1;
    return static_cast<double>(length);
  });
  return moved.Reshaped(covered);
}

// The batch with this id, and those of an upload, which are named "ID:FIRST" by their first
// sample's position in the upload.
std::vector<SampleRange> SamplesOfRequest(const SampleLog& log, absl::string_view request_id) {
  std::vector<SampleRange> ranges;
  if (const auto batch = log.FindReceipt(request_id)) ranges.push_back(batch->samples);
  int64_t position = 0;
  while (const auto batch = log.FindReceipt(absl::StrCat(request_id, ":", position))) {
    ranges.push_back(batch->samples);
    position += batch->samples.count();
  }
  return RangeSet(std::move(ranges)).ranges();
}

}  // namespace

absl::Status Dataset::About(const absl::Status& status, absl::string_view place) const {
  if (status.ok()) return status;
  return {status.code(), absl::StrCat("dataset ", Quoted(id_), ": ", place, status.message())};
}

absl::StatusOr<Samples> Dataset::View(const v1::Batch& batch, bool needs_responses) const {
  RETURN_IF_ERROR(CheckNamed(batch, names_ != nullptr));
  ASSIGN_OR_RETURN(Samples samples, ViewBatch(batch, design()));
  if (needs_responses && !batch.has_responses()) {
    return absl::InvalidArgumentError("the batch has no responses. Send y for each design.");
  }
  if (samples.gate_count() != gate_count_) {
    return absl::InvalidArgumentError(
        absl::StrCat("it has ", gate_count_, " gate_names, but this batch has ",
                     samples.gate_count(), " gates for each sample. Send one for each name."));
  }
  return samples;
}

absl::StatusOr<Samples> Dataset::ToApply(const v1::Batch& batch, const Mixture& mixture,
                                         bool needs_responses, absl::string_view place) const {
  const auto check = [&]() -> absl::StatusOr<Samples> {
    ASSIGN_OR_RETURN(Samples samples, View(batch, needs_responses));
    if (names_) {
      RETURN_IF_ERROR(ValidateSamples(samples));
      samples = names_->Look(batch, samples);
    }
    if (IsSparse(samples.design())) samples = UnseenBeyond(samples, mixture.shape);
    RETURN_IF_ERROR(ValidateSamples(samples));
    if (needs_responses) RETURN_IF_ERROR(CheckResponses(mixture.family, samples));
    return samples;
  };
  absl::StatusOr<Samples> samples = check();
  RETURN_IF_ERROR(About(samples.status(), place));
  return samples;
}

absl::StatusOr<Samples> Dataset::ToStore(const v1::Batch& batch, absl::string_view request_id) {
  ASSIGN_OR_RETURN(Samples samples, View(batch, true));
  RETURN_IF_ERROR(ValidateSamples(samples));
  mutex_.Lock();
  const std::array families = {FamilyOf(settings_.options()), FamilyOf(refresh_options_)};
  mutex_.Unlock();
  for (const Family family : families) RETURN_IF_ERROR(CheckResponses(family, samples));
  if (!names_) return samples;
  // A batch that will be refused leaves no names behind.
  const std::optional<Receipt> earlier = samples_.log().FindReceipt(request_id);
  return names_->Admit(batch, samples,
                       earlier ? ReusedRequestId(*earlier) : samples_.log().failure());
}

absl::StatusOr<Appended> Dataset::Append(const v1::Batch& batch, absl::string_view request_id) {
  RETURN_IF_ERROR(CheckRequestId(request_id));
  RETURN_IF_ERROR(store_.catalog().Settle());
  const absl::StatusOr<Samples> samples = ToStore(batch, request_id);
  RETURN_IF_ERROR(About(samples.status()));
  return samples_.log().Append(samples->blocks().front(), request_id, samples_.range().begin);
}

absl::Status Dataset::Sync(const Appended& appended) {
  RETURN_IF_ERROR(samples_.log().Sync(appended.samples.end));
  {
    const absl::MutexLock lock(&mutex_);
    last_ingest_ = absl::Now();
  }
  on_change_(shared_from_this(), appended.samples.count());
  // A deletion that failed must not come back over samples that were acknowledged after it.
  return store_.catalog().Settle();
}

absl::Time Dataset::last_ingest() const {
  const absl::MutexLock lock(&mutex_);
  return last_ingest_;
}

absl::StatusOr<std::vector<SampleRange>> Dataset::FindRequest(absl::string_view request_id) const {
  RETURN_IF_ERROR(CheckRequestId(request_id));
  std::vector<SampleRange> ranges = SamplesOfRequest(samples_.log(), request_id);
  if (ranges.empty()) {
    return About(absl::NotFoundError(
        absl::StrCat("none of its last ", kRememberedRequests, " batches had the request_id ",
                     Quoted(request_id), ". Check the id, or give the samples' numbers.")));
  }
  RETURN_IF_ERROR(samples_.log().Sync(ranges.back().end));  // The last may be on its way still.
  return ranges;
}

absl::StatusOr<int64_t> Dataset::Retract(const std::vector<SampleRange>& ranges) {
  RETURN_IF_ERROR(samples_.log().damage());
  const absl::MutexLock update_lock(&update_mutex_);
  const Selection held = samples_.held();
  for (const SampleRange range : ranges) {
    if (range.begin < 0 || range.end <= range.begin) {
      return absl::InvalidArgumentError(
          absl::StrCat("the range ", range.begin, ":", range.end, " holds no samples. Give the ",
                       "first number, counted from 0, and one more than the last."));
    }
    if (range.end > held.range.end) {
      return About(absl::OutOfRangeError(absl::StrCat("the range ", range.begin, ":", range.end,
                                                      " runs past its samples, which ", "end at ",
                                                      held.range.end, ". Nothing was retracted.")));
    }
  }
  const RangeSet after = held.retracted().With(ranges);
  const SampleRange stored = samples_.log().range();
  if (after.PositionsOf(stored).count() == held.CountOf(stored)) return 0;
  RETURN_IF_ERROR(OverLimit("the number of retracted ranges", std::ssize(after.Inside(stored)),
                            kMaxRetractedRanges));
  // The window must not reach further back to make up for them.
  mutex_.Lock();
  v1::Dataset settings = settings_;
  mutex_.Unlock();
  settings.mutable_samples()->set_begin(held.range.begin);
  RETURN_IF_ERROR(store_.Retract(samples_.log(), ranges,
                                 {{CatalogKind::kSettings, 0, settings.SerializeAsString()}}));
  const int64_t lost = held.count() - after.PositionsOf(held.range).count();
  LogInfo("dataset ", Quoted(id_), ": retracted ", lost, " samples");
  on_change_(shared_from_this(), 0);
  return lost;
}

}  // namespace mixsense
