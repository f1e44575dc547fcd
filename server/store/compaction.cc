// How a SampleLog gives back the space of retracted samples.
#include <algorithm>
#include <limits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "server/store/mapping.h"
#include "server/store/sample_log.h"

namespace mixsense {
namespace {

// Writes a segment's records anew, one after another, and joins the gaps that touch.
class SegmentWriter {
 public:
  SegmentWriter(WritableFile& file, int64_t width) : file_(file), width_(width) {}

  absl::Status Add(RecordHeader record, const SampleBlock& block) {
    if (record.is_gap() && !records_.empty() && records_.back().is_gap() &&
        record.count <= std::numeric_limits<int32_t>::max() - records_.back().count) {
      record.first_sample = records_.back().first_sample;
      record.count += records_.back().count;
      records_.pop_back();
      bytes_ -= sizeof(record);
    }
    RETURN_IF_ERROR(file_.Write(bytes_, record.Encode(block, width_)));
    bytes_ += record.RecordBytes(width_);
    records_.push_back(record);
    return absl::OkStatus();
  }

  // Adds what is left of a batch. Its receipt is in the catalog by now.
  absl::Status AddWithout(const RangeSet& retracted, const RecordHeader& batch,
                          const SampleBlock& block) {
    int64_t next = batch.first_sample;
    const auto skip_to = [&](int64_t end) {
      if (next == end) return absl::OkStatus();
      return Add(RecordHeader::Gap({next, end}, batch.time_micros), {});
    };
    for (const SampleRange kept : retracted.Outside(batch.samples())) {
      RETURN_IF_ERROR(skip_to(kept.begin));
      const SampleBlock part =
          block.Slice(kept.begin - batch.first_sample, kept.end - batch.first_sample, width_);
      RecordHeader record = kept == batch.samples() ? batch : RecordHeader::For(part, width_, "");
      record.first_sample = kept.begin;
      record.time_micros = batch.time_micros;
      RETURN_IF_ERROR(Add(record, part));
      next = kept.end;
    }
    return skip_to(batch.samples().end);
  }

  absl::StatusOr<std::vector<RecordHeader>> Finish(SegmentHeader& header) {
    header.version = kFormatVersion;
    header.sealed = 1;
    header.synced_bytes = bytes_;
    RETURN_IF_ERROR(file_.Write(0, {header.Encode()}));
    RETURN_IF_ERROR(file_.Sync());
    return std::move(records_);
  }

 private:
  WritableFile& file_;
  const int64_t width_;
  int64_t bytes_ = sizeof(SegmentHeader);
  std::vector<RecordHeader> records_;
};

// Copies the closed segment at `path`, whose header is `header`, without the retracted samples.
absl::StatusOr<std::vector<RecordHeader>> CopyWithout(const RangeSet& retracted,
                                                      const std::string& path, int64_t width,
                                                      SegmentHeader& header, WritableFile& copy) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> mapping, Mapping::Open(path));
  const SegmentScan scan = ScanSegment(mapping->bytes(), path, header, width);
  RETURN_IF_ERROR(scan.damage);
  RETURN_IF_ERROR(copy.Truncate(0));
  SegmentWriter writer(copy, width);
  int64_t offset = sizeof(SegmentHeader);
  for (const RecordHeader& record : scan.records) {
    absl::StatusOr<SampleBlock> block = SampleBlock{};
    // A batch that goes whole is not read, so retracting a damaged one mends its segment.
    if (retracted.PositionsOf(record.samples()).count() > 0) {
      block = ParseRecord(mapping->bytes().substr(offset), width, record.first_sample);
    }
    if (!block.ok()) return Damage(path, offset, record.first_sample, block.status());
    RETURN_IF_ERROR(writer.AddWithout(retracted, record, *block));
    offset += record.RecordBytes(width);
  }
  RETURN_IF_ERROR(mapping->CheckIntact());
  return writer.Finish(header);
}

}  // namespace

std::optional<int64_t> SampleLog::FirstRetractedOnDisk() const {
  const absl::MutexLock lock(&mutex_);
  for (const SampleRange range : retractions_->samples.ranges()) {
    for (auto record = RecordAt(range.begin);
         record != records_.end() && record->samples.begin < range.end; ++record) {
      if (!record->is_gap) return record->samples.begin;
    }
  }
  return std::nullopt;
}

absl::StatusOr<SampleRange> SampleLog::PrepareToCompact() {
  const std::optional<int64_t> sample = FirstRetractedOnDisk();
  if (!sample) return SampleRange{};
  const absl::MutexLock write_lock(&write_mutex_);
  mutex_.Lock();
  const bool is_open = segments_.back().header.first_sample <= *sample;
  const absl::Status failure = failure_;
  mutex_.Unlock();
  RETURN_IF_ERROR(failure);
  if (is_open) RETURN_IF_ERROR(StartSegment());
  const absl::MutexLock lock(&mutex_);
  const auto segment = SegmentAt(*sample);
  return SampleRange{segment->header.first_sample, segment[1].header.first_sample};
}

absl::Status SampleLog::Compact(SampleRange segment) {
  const std::string path = PathOf(segment.begin);
  const std::string partial = absl::StrCat(path, kPartialSuffix);
  const int64_t width = place_.design.width();
  SegmentHeader header = SegmentHeader::For(place_.dataset, place_.design, segment.begin);
  const auto replace = [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const std::unique_ptr<WritableFile> copy, place_.files->Open(partial));
    ASSIGN_OR_RETURN(const std::vector<RecordHeader> written,
                     CopyWithout(retractions()->samples, path, width, header, *copy));
    if (written.empty() || written.back().samples().end != segment.end) {
      return absl::DataLossError(absl::StrCat(path, " is cut short. Restore it from a backup."));
    }
    const absl::MutexLock removal_lock(&removal_mutex_);
    RETURN_IF_ERROR(closed_);
    RETURN_IF_ERROR(place_.files->Rename(partial, path));
    const absl::MutexLock lock(&mutex_);
    std::vector<Record> records;
    int64_t offset = sizeof(SegmentHeader);
    for (const RecordHeader& record : written) {
      records.push_back(
          {record.samples(), offset, RecordAt(record.first_sample)->time_micros, record.is_gap()});
      offset += record.RecordBytes(width);
    }
    records_.insert(records_.erase(RecordAt(segment.begin), RecordAt(segment.end)), records.begin(),
                    records.end());
    Segment& known = segments_[SegmentAt(segment.begin) - segments_.cbegin()];
    disk_bytes_ += offset - known.bytes;
    known = {header, offset};
    return absl::OkStatus();
  };
  if (absl::Status status = replace(); !status.ok()) {
    place_.files->RemoveAll(partial).IgnoreError();  // Or else the next start removes it.
    return status;
  }
  return place_.files->SyncDirectory(place_.directory);
}

}  // namespace mixsense
