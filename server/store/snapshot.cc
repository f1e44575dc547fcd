#include "server/store/snapshot.h"

#include <algorithm>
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

}  // namespace

absl::Status Snapshot::Check(Record& record) const {
  if (record.block) return absl::OkStatus();
  const Mapping& mapping = *(*files_)[record.file].mapping;
  const absl::string_view bytes =
      mapping.bytes().substr(std::min<size_t>(record.offset, mapping.bytes().size()));
  const absl::StatusOr<RecordHeader> header =
      ParseRecordHeader(bytes, design_.width(), record.samples.begin);
  if (header.ok() && header->RecordBytes(design_.width()) >= kLeastBytesToPopulate) {
    Mapping::Populate(bytes.substr(0, header->RecordBytes(design_.width())));
  }
  absl::StatusOr<SampleBlock> block = ParseRecord(bytes, design_.width(), record.samples.begin);
  if (block.ok() && block->count != record.samples.count()) {
    block = absl::DataLossError("a record was replaced");
  }
  if (!block.ok()) {
    return Damage(mapping.path(), record.offset, record.samples.begin, block.status());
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
    blocks.push_back(record->block->Slice(std::max(part.begin, begin) - begin,
                                          std::min(part.end, end) - begin, design_.width()));
  }
  return Samples(design_, std::move(blocks), files_);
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
