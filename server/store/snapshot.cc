#include "server/store/snapshot.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Below this, the kernel's own mapping of pages around a fault does as well as a system call.
constexpr int64_t kLeastBytesToPopulate = 128 << 10;

// In an exported snapshot: its range, then one ListedRecord for each record. The last segment is
// still being written, so its header cannot say where the snapshot ends.
constexpr char kRecordList[] = "/records";
constexpr char kRetractedList[] = "/retracted";

struct ListedRecord {
  int64_t segment = 0;  // The first sample of its file.
  int64_t offset = 0;
  SampleRange samples;
};

}  // namespace

absl::string_view Snapshot::BytesFrom(const Record& record) const {
  const absl::string_view file = (*files_)[record.file].mapping->bytes();
  return file.substr(std::min<size_t>(record.offset, file.size()));
}

absl::Status Snapshot::Check(Record& record) const {
  if (record.block || selection_.CountOf(record.samples) == 0) return absl::OkStatus();
  const absl::string_view bytes = BytesFrom(record);
  const absl::StatusOr<RecordHeader> header =
      ParseRecordHeader(bytes, design_.width(), record.samples.begin);
  if (header.ok() && header->RecordBytes(design_.width()) >= kLeastBytesToPopulate) {
    Mapping::Populate(bytes.substr(0, header->RecordBytes(design_.width())));
  }
  return Accept(ParseRecord(bytes, design_.width(), record.samples.begin), record);
}

absl::Status Snapshot::Accept(absl::StatusOr<SampleBlock> block, Record& record) const {
  if (block.ok() && block->count != record.samples.count()) {
    block = absl::DataLossError("a record was replaced");
  }
  if (!block.ok()) {
    return Damage((*files_)[record.file].mapping->path(), record.offset, record.samples.begin,
                  block.status());
  }
  record.block = *block;
  return absl::OkStatus();
}

absl::StatusOr<Samples> Snapshot::Read(SampleRange part) {
  if (part.count() <= 0) return Samples(design_, {}, nullptr);
  const auto first = std::partition_point(records_.begin(), records_.end(), [&](const Record& r) {
    return r.samples.end <= part.begin;
  });
  const auto last = std::partition_point(
      first, records_.end(), [&](const Record& r) { return r.samples.begin < part.end; });
  // A failure is found again below, in order.
  ParallelFor(last - first, [&](int64_t index) { Check(first[index]).IgnoreError(); });
  std::vector<SampleBlock> blocks;
  blocks.reserve(last - first);
  for (auto record = first; record != last; ++record) {
    RETURN_IF_ERROR(Check(*record));
    const auto [begin, end] = record->samples;
    for (const SampleRange kept :
         selection_.retracted().Outside({std::max(part.begin, begin), std::min(part.end, end)})) {
      blocks.push_back(record->block->Slice(kept.begin - begin, kept.end - begin, design_.width()));
    }
  }
  return Samples(design_, std::move(blocks), files_);
}

absl::StatusOr<Samples> Snapshot::ReadShare(SampleRange share) {
  // Reading ahead of the others' headers would read their designs.
  for (const File& file : *files_) file.mapping->ExpectScatteredReads();
  for (Record& record : records_) {
    if (selection_.CountOf(record.samples) == 0) continue;
    const absl::string_view bytes = BytesFrom(record);
    if (record.samples.end <= share.begin || record.samples.begin >= share.end) {
      RETURN_IF_ERROR(Accept(ViewRecord(bytes, design_.width(), record.samples.begin), record));
    } else if (const auto header = ParseRecordHeader(bytes, design_.width(), record.samples.begin);
               header.ok()) {
      Mapping::ExpectSequentialReads(bytes.substr(0, header->RecordBytes(design_.width())));
    }
  }
  return Read(range());
}

absl::Status Snapshot::Export(FileSystem& files, const std::string& directory) const {
  std::vector<ListedRecord> listed;
  listed.reserve(records_.size());
  for (const Record& record : records_) {
    listed.push_back({(*files_)[record.file].header.first_sample, record.offset, record.samples});
  }
  for (const auto& [header, mapping] : *files_) {
    const std::string name = absl::StrCat(directory, "/", SegmentName(header.first_sample));
    RETURN_IF_ERROR(files.Link(mapping->path(), name));
  }
  RETURN_IF_ERROR(files.WriteWhole(directory + kRetractedList,
                                   {ArrayBytesOf(selection_.retracted().ranges())}));
  return files.WriteWhole(directory + kRecordList, {BytesOf(range()), ArrayBytesOf(listed)});
}

absl::StatusOr<Snapshot> Snapshot::Import(const std::string& directory, const Design& design) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> list, Mapping::Open(directory + kRecordList));
  absl::string_view rest = list->bytes();
  Snapshot snapshot;
  snapshot.design_ = design;
  if (rest.size() % sizeof(ListedRecord) != sizeof(SampleRange)) {
    return absl::DataLossError(absl::StrCat(list->path(), " is cut short."));
  }
  std::memcpy(&snapshot.selection_.range, rest.data(), sizeof(SampleRange));
  rest.remove_prefix(sizeof(SampleRange));
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> gaps, Mapping::Open(directory + kRetractedList));
  snapshot.selection_.retractions = std::make_shared<Retractions>(
      Retractions{.samples = RangeSet(ArrayOf<SampleRange>(gaps->bytes()))});
  std::vector<File>& files = *snapshot.files_;
  for (const ListedRecord& record : ArrayOf<ListedRecord>(rest)) {
    if (files.empty() || files.back().header.first_sample != record.segment) {
      files.emplace_back().header.first_sample = record.segment;
      ASSIGN_OR_RETURN(files.back().mapping,
                       Mapping::Open(absl::StrCat(directory, "/", SegmentName(record.segment))));
    }
    snapshot.records_.push_back(
        {static_cast<int>(files.size()) - 1, record.offset, record.samples, std::nullopt});
  }
  return snapshot;
}

absl::Status Snapshot::CheckIntact() const {
  for (const File& file : *files_) RETURN_IF_ERROR(file.mapping->CheckIntact());
  return absl::OkStatus();
}

absl::Status Snapshot::CopyTo(FileSystem& files, const std::string& directory) {
  RETURN_IF_ERROR(files.CreateDirectories(directory));
  auto record = records_.begin();
  for (int index = 0; index < std::ssize(*files_); ++index) {
    for (; record != records_.end() && record->file == index; ++record) {
      RETURN_IF_ERROR(Check(*record));
    }
    auto [header, mapping] = (*files_)[index];
    header.sealed = index + 1 < std::ssize(*files_);
    absl::string_view records = mapping->bytes().substr(0, header.synced_bytes);
    records.remove_prefix(std::min(sizeof(header), records.size()));
    RETURN_IF_ERROR(files.WriteWhole(absl::StrCat(directory, "/", SegmentName(header.first_sample)),
                                     {header.Encode(), records}));
  }
  RETURN_IF_ERROR(CheckIntact());
  return files.SyncDirectory(directory);
}

std::string SegmentName(int64_t first_sample) {
  return absl::StrFormat("%020d.segment", first_sample);
}

std::optional<int64_t> ParseSegmentName(absl::string_view name) {
  int64_t first_sample = 0;
  if (!absl::SimpleAtoi(name.substr(0, name.find('.')), &first_sample) || first_sample < 0 ||
      name != SegmentName(first_sample)) {
    return std::nullopt;
  }
  return first_sample;
}

}  // namespace mixsense
