#include "server/store/sample_log.h"

#include <algorithm>
#include <array>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "server/store/mapping.h"

namespace mixsense {
namespace {

// A segment is full at this share of the held samples, so that a window wastes little disk however
// small it is, and a large log has few files.
constexpr int64_t kSegmentsPerLog = 4;
constexpr int64_t kLeastSegmentBytes = 256 << 10;
constexpr int64_t kMostSegmentBytes = 256 << 20;

// The zeros to write after a record that ends at `end`. The kernel caches a stretch of a file in
// one huge page only if a single write covers it whole; writing and the first pass are then several
// times faster. Later records overwrite the zeros. Small segments go without.
absl::string_view ZerosAhead(int64_t end, int64_t file_bytes) {
  constexpr int64_t kHugePage = 2 << 20;
  static std::array<char, kHugePage> zeros;  // Not const, so that it takes no room in the program.
  if (end <= std::max(file_bytes, kHugePage)) return {};
  return {zeros.data(), static_cast<size_t>(-end & (kHugePage - 1))};
}

}  // namespace

std::string SampleLog::PathOf(int64_t first_sample) const {
  return absl::StrCat(place_.directory, "/", SegmentName(first_sample));
}

void SampleLog::Index(const RecordHeader& record) {
  // Times never fall, even if the clock does, so that they can be searched.
  const int64_t time = records_.empty() ? record.time_micros
                                        : std::max(record.time_micros, records_.back().time_micros);
  records_.push_back({record.samples(), segments_.back().bytes, time, record.is_gap()});
  receipts_.Add({record.request, record.payload_checksum, record.samples()});
  const int64_t bytes = record.RecordBytes(place_.design.width());
  segments_.back().bytes += bytes;
  disk_bytes_ += bytes;
  written_end_ += record.count;
}

absl::Status SampleLog::Fail(const absl::Status& cause) {
  if (failure_.ok()) {
    failure_ = absl::Status(
        cause.code(), absl::StrCat(cause.message(),
                                   " The dataset takes no more samples until the disk is in order "
                                   "and the server is restarted. Acknowledged samples are safe."));
  }
  return failure_;
}

bool SampleLog::SegmentIsFull(int64_t held_from) const {
  const int64_t stored = std::max<int64_t>(written_end_ - segments_.front().header.first_sample, 1);
  const int64_t held_bytes = disk_bytes_ / stored * std::min(written_end_ - held_from, stored);
  return segments_.back().bytes >=
         std::clamp(held_bytes / kSegmentsPerLog, kLeastSegmentBytes, kMostSegmentBytes);
}

absl::StatusOr<Appended> SampleLog::Append(const SampleBlock& block, absl::string_view request_id,
                                           int64_t held_from) {
  RecordHeader record = RecordHeader::For(block, place_.design.width(), request_id);
  const absl::MutexLock write_lock(&write_mutex_);
  bool full = false;
  {
    const absl::MutexLock lock(&mutex_);
    if (const Receipt* first = receipts_.Find(record.request)) {
      if (first->payload_checksum == record.payload_checksum) return Appended{first->samples, true};
      return ReusedRequestId(*first);
    }
    RETURN_IF_ERROR(failure_);
    full = SegmentIsFull(held_from);
  }
  if (full) RETURN_IF_ERROR(StartSegment());

  mutex_.Lock();
  const std::shared_ptr<WritableFile> file = file_;
  const int64_t offset = segments_.back().bytes;
  record.first_sample = written_end_;
  const int64_t end = offset + record.RecordBytes(place_.design.width());
  const absl::string_view zeros = ZerosAhead(end, file_bytes_);
  mutex_.Unlock();
  record.time_micros = absl::ToUnixMicros(absl::Now());
  std::vector<absl::string_view> pieces = record.Encode(block, place_.design.width());
  pieces.push_back(zeros);
  const absl::Status written = file->Write(offset, std::move(pieces));
  const absl::Status undone = written.ok() ? absl::OkStatus() : file->Truncate(offset);

  const absl::MutexLock lock(&mutex_);
  if (!undone.ok()) return Fail(written);
  file_bytes_ = written.ok() ? std::max(file_bytes_, end + std::ssize(zeros)) : offset;
  RETURN_IF_ERROR(written);
  Index(record);
  return Appended{.samples = record.samples()};
}

absl::Status SampleLog::Sync(int64_t end) {
  const absl::MutexLock sync_lock(&sync_mutex_);
  const absl::MutexLock lock(&mutex_);
  if (synced_end_ >= end) return absl::OkStatus();
  RETURN_IF_ERROR(failure_);
  const int64_t written_end = written_end_;
  const std::shared_ptr<WritableFile> file = file_;
  SegmentHeader header = segments_.back().header;
  header.synced_bytes = segments_.back().bytes;
  mutex_.Unlock();
  absl::Status status = file->Sync();
  if (status.ok()) status = file->Write(0, {header.Encode()});
  mutex_.Lock();
  if (!status.ok()) return Fail(status);
  segments_.back().header = header;
  synced_end_ = written_end;
  return absl::OkStatus();
}

absl::Status SampleLog::StartSegment() {
  mutex_.Lock();
  const int64_t start = written_end_;
  mutex_.Unlock();
  // Only the last segment may have a torn tail.
  RETURN_IF_ERROR(Sync(start));
  SegmentHeader header = SegmentHeader::For(place_.dataset, place_.design, start);
  RETURN_IF_ERROR(place_.files->WriteWhole(PathOf(start), {header.Encode()}));

  // The new file has its name now, so the old one must not grow, whatever fails.
  mutex_.Lock();
  const std::shared_ptr<WritableFile> old_file = file_;
  SegmentHeader old_header = segments_.back().header;
  mutex_.Unlock();
  old_header.sealed = 1;
  absl::StatusOr<std::unique_ptr<WritableFile>> file = place_.files->Open(PathOf(start));
  absl::Status status = file.status();
  if (status.ok()) status = place_.files->SyncDirectory(place_.directory);
  if (status.ok()) status = old_file->Write(0, {old_header.Encode()});
  if (status.ok()) status = old_file->Truncate(old_header.synced_bytes);

  const absl::MutexLock lock(&mutex_);
  if (!status.ok()) return Fail(status);
  file_ = *std::move(file);
  file_bytes_ = sizeof(SegmentHeader);
  segments_.push_back({.header = header});
  disk_bytes_ += sizeof(SegmentHeader);
  return absl::OkStatus();
}

std::deque<SampleLog::Record>::const_iterator SampleLog::RecordAt(int64_t sample) const {
  return std::partition_point(records_.begin(), records_.end(),
                              [&](const Record& record) { return record.samples.end <= sample; });
}

std::deque<SampleLog::Segment>::const_iterator SampleLog::SegmentAt(int64_t sample) const {
  const auto begun = [&](const Segment& segment) { return segment.header.first_sample <= sample; };
  return std::partition_point(segments_.begin(), segments_.end(), begun) - 1;
}

absl::StatusOr<Snapshot> SampleLog::Map(SampleRange range) const {
  const absl::ReaderMutexLock removal_lock(&removal_mutex_);
  return MapKept(range);
}

absl::StatusOr<Selection> SampleLog::Export(SampleRange range, const std::string& directory) const {
  const absl::ReaderMutexLock removal_lock(&removal_mutex_);
  ASSIGN_OR_RETURN(const Snapshot snapshot, MapKept(range));
  RETURN_IF_ERROR(snapshot.Export(*place_.files, directory));
  return snapshot.selection();
}

absl::StatusOr<Snapshot> SampleLog::MapKept(SampleRange range) const {
  RETURN_IF_ERROR(closed_);
  const SampleRange stored = this->range();
  Snapshot snapshot;
  snapshot.design_ = place_.design;
  const int64_t begin = std::clamp(range.begin, stored.begin, stored.end);
  const int64_t end = std::clamp(range.end, begin, stored.end);
  snapshot.selection_ = {{begin, end}, retractions()};
  std::vector<Snapshot::File>& files = *snapshot.files_;
  {
    const absl::MutexLock lock(&mutex_);
    if (segments_.empty()) return snapshot;
    auto record = RecordAt(begin);
    for (auto segment = SegmentAt(begin); segment != segments_.end(); ++segment) {
      const int64_t start = segment->header.first_sample;
      if (start > begin && start >= end) break;
      const int64_t stop =
          segment + 1 == segments_.end() ? end : std::min(end, segment[1].header.first_sample);
      for (; record != records_.end() && record->samples.begin < stop; ++record) {
        snapshot.records_.push_back(
            {static_cast<int>(files.size()), record->offset, record->samples, std::nullopt});
      }
      const bool more =
          record != records_.end() && (segment + 1 == segments_.end() ||
                                       record->samples.begin < segment[1].header.first_sample);
      files.push_back({segment->header, nullptr});
      files.back().header.synced_bytes = more ? record->offset : segment->bytes;
    }
  }
  for (Snapshot::File& file : files) {
    ASSIGN_OR_RETURN(file.mapping, Mapping::Open(PathOf(file.header.first_sample)));
  }
  return snapshot;
}

absl::StatusOr<SampleRange> SampleLog::PrepareToDrop(int64_t begin) {
  if (begin >= range().end) {
    const absl::MutexLock write_lock(&write_mutex_);
    mutex_.Lock();
    const bool spent = failure_.ok() && begin >= written_end_ &&
                       segments_.back().header.first_sample < written_end_;
    mutex_.Unlock();
    if (spent) RETURN_IF_ERROR(StartSegment());
  }
  const absl::MutexLock lock(&mutex_);
  if (segments_.empty()) return SampleRange{};
  SampleRange dropped{segments_.front().header.first_sample, segments_.front().header.first_sample};
  for (const Segment& segment : segments_) {
    if (segment.header.first_sample > begin) break;
    dropped.end = segment.header.first_sample;
  }
  return dropped;
}

absl::Status SampleLog::DropBefore(int64_t begin) {
  std::vector<int64_t> starts;
  {
    const absl::MutexLock removal_lock(&removal_mutex_);
    const absl::MutexLock lock(&mutex_);
    while (segments_.size() > 1 && segments_[1].header.first_sample <= begin) {
      starts.push_back(segments_.front().header.first_sample);
      disk_bytes_ -= segments_.front().bytes;
      segments_.pop_front();
      while (!records_.empty() &&
             records_.front().samples.begin < segments_.front().header.first_sample) {
        records_.pop_front();
      }
    }
  }
  for (const int64_t start : starts) RETURN_IF_ERROR(place_.files->RemoveAll(PathOf(start)));
  return absl::OkStatus();
}

void SampleLog::Close(absl::Status reason) {
  const absl::MutexLock write_lock(&write_mutex_);
  const absl::MutexLock removal_lock(&removal_mutex_);
  const absl::MutexLock lock(&mutex_);
  failure_ = closed_ = std::move(reason);
  file_.reset();
}

SampleRange SampleLog::range() const {
  const absl::MutexLock lock(&mutex_);
  return {segments_.empty() ? synced_end_ : segments_.front().header.first_sample, synced_end_};
}

void SampleLog::SetRetractions(Retractions retractions) {
  const absl::MutexLock lock(&mutex_);
  retractions_ = std::make_shared<Retractions>(std::move(retractions));
}

std::shared_ptr<const Retractions> SampleLog::retractions() const {
  const absl::MutexLock lock(&mutex_);
  return retractions_;
}

std::optional<Receipt> SampleLog::FindReceipt(absl::string_view request_id) const {
  const absl::MutexLock lock(&mutex_);
  const Receipt* const receipt = receipts_.Find(DigestOf(request_id));
  return receipt == nullptr ? std::nullopt : std::optional(*receipt);
}

int64_t SampleLog::FirstSince(absl::Time time) const {
  const absl::MutexLock lock(&mutex_);
  const auto first = std::partition_point(records_.begin(), records_.end(), [&](const Record& r) {
    return absl::FromUnixMicros(r.time_micros) < time;
  });
  return first == records_.end() ? synced_end_ : std::min(first->samples.begin, synced_end_);
}

int64_t SampleLog::disk_bytes() const {
  const absl::MutexLock lock(&mutex_);
  return disk_bytes_;
}

std::vector<Receipt> SampleLog::ReceiptsIn(SampleRange range) const {
  const absl::MutexLock lock(&mutex_);
  return receipts_.In(range);
}

int64_t SampleLog::oldest_receipt() const {
  const absl::MutexLock lock(&mutex_);
  return receipts_.oldest();
}

absl::Status SampleLog::failure() const {
  const absl::MutexLock lock(&mutex_);
  return failure_;
}

}  // namespace mixsense
