// How a SampleLog is laid out, found again, and repaired after a crash.
#include <algorithm>
#include <optional>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "server/store/mapping.h"
#include "server/store/sample_log.h"

namespace mixsense {

absl::Status SampleLog::Create(const Place& place) {
  RETURN_IF_ERROR(place.files->CreateDirectories(place.directory));
  SegmentHeader header = SegmentHeader::For(place.dataset, place.design, 0);
  RETURN_IF_ERROR(place.files->WriteWhole(absl::StrCat(place.directory, "/", SegmentName(0)),
                                          {header.Encode()}));
  return place.files->SyncDirectory(place.directory);
}

std::unique_ptr<SampleLog> SampleLog::Open(Place place, Past past) {
  std::unique_ptr<SampleLog> log(new SampleLog(std::move(place)));
  log->SetRetractions(std::move(past.retractions));
  const absl::MutexLock lock(&log->mutex_);
  log->damage_ = log->Load(past);
  log->synced_end_ = log->written_end_;
  if (!log->damage_.ok()) log->failure_ = log->damage_;
  return log;
}

absl::Status SampleLog::Load(const Past& past) {
  const int64_t begin = past.begin;
  auto receipt = past.receipts.begin();
  const auto recall_before = [&](int64_t end) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    while (receipt != past.receipts.end() && receipt->samples.begin < end)
      receipts_.Add(*receipt++);
  };
  recall_before(begin);
  written_end_ = begin;
  std::vector<int64_t> starts;
  if (Exists(place_.directory)) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(place_.directory));
    for (const std::string& name : names) {
      const std::optional<int64_t> start = ParseSegmentName(name);
      if (start && *start <= begin) starts.clear();  // Earlier ones were about to be dropped.
      if (start) starts.push_back(*start);
    }
  }
  if (!starts.empty()) written_end_ = std::min(begin, starts.front());
  for (const int64_t start : starts) {
    ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> mapping, Mapping::Open(PathOf(start)));
    mapping->ExpectScatteredReads();
    const SegmentScan scan = ScanSegment(
        mapping->bytes(), mapping->path(),
        SegmentHeader::For(place_.dataset, place_.design, written_end_), place_.design.width());
    RETURN_IF_ERROR(mapping->CheckIntact());
    if (scan.sound_bytes == 0) return scan.damage;
    segments_.push_back({.header = scan.header});
    disk_bytes_ += sizeof(SegmentHeader);
    for (const RecordHeader& record : scan.records) {
      recall_before(record.samples().end);
      Index(record);
    }
    RETURN_IF_ERROR(scan.damage);
    // Zeros that were written ahead are not a torn record.
    const absl::string_view tail = mapping->bytes().substr(scan.sound_bytes);
    const bool blank = tail.substr(0, sizeof(RecordHeader)).find_first_not_of('\0') == tail.npos;
    torn_bytes_ = blank ? 0 : std::ssize(tail);
    file_bytes_ = std::ssize(mapping->bytes());
  }
  if (segments_.empty() || segments_.back().header.sealed != 0 || written_end_ < begin) {
    return absl::DataLossError(
        absl::StrCat(PathOf(written_end_), " is missing. Restore it from a backup."));
  }
  return absl::OkStatus();
}

void SampleLog::Recover() {
  if (!damage_.ok()) return;
  const absl::MutexLock write_lock(&write_mutex_);
  const absl::MutexLock lock(&mutex_);
  failure_ = absl::OkStatus();
  if (const absl::Status status = RepairTail(); !status.ok()) Fail(status).IgnoreError();
}

absl::Status SampleLog::RepairTail() {
  ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(place_.directory));
  for (const std::string& name : names) {
    const std::optional<int64_t> start = ParseSegmentName(name);
    if (start ? *start < segments_.front().header.first_sample
              : absl::EndsWith(name, kPartialSuffix)) {
      RETURN_IF_ERROR(place_.files->RemoveAll(absl::StrCat(place_.directory, "/", name)));
    }
  }
  // The last run may have died between naming a segment and syncing the name.
  RETURN_IF_ERROR(place_.files->SyncDirectory(place_.directory));
  auto& [header, bytes] = segments_.back();
  ASSIGN_OR_RETURN(file_, place_.files->Open(PathOf(header.first_sample)));
  if (std::exchange(file_bytes_, bytes) == bytes && header.synced_bytes == bytes)
    return absl::OkStatus();
  RETURN_IF_ERROR(file_->Truncate(bytes));
  // Whole records past the mark are kept, since a power cut may have lost only the mark. They are
  // written again: after a failed sync they would be in memory alone, yet look clean.
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> mapping,
                   Mapping::Open(PathOf(header.first_sample)));
  const int64_t mark = std::clamp<int64_t>(header.synced_bytes, 0, std::ssize(mapping->bytes()));
  const std::string tail(mapping->bytes().substr(mark));
  RETURN_IF_ERROR(mapping->CheckIntact());
  RETURN_IF_ERROR(file_->Write(mark, {tail}));
  RETURN_IF_ERROR(file_->Sync());
  header.synced_bytes = bytes;
  return file_->Write(0, {header.Encode()});
}

}  // namespace mixsense
