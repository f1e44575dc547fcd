#include "server/store/segment.h"

#include <bit>
#include <cstring>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// A cache line, and the widest vector register.
constexpr int64_t kAlignment = 64;
constexpr std::array<char, kAlignment> kZeros = {};

absl::string_view PaddingAfter(int64_t bytes) {
  return {kZeros.data(), static_cast<size_t>(-bytes & (kAlignment - 1))};
}

template <typename Header>
uint64_t HeaderChecksum(const Header& header) {
  return Checksum(BytesOf(header).substr(0, sizeof(Header) - sizeof(header.checksum)));
}

absl::string_view ArrayBytes(const void* data, int64_t size) {
  return {static_cast<const char*>(data), data == nullptr ? 0 : static_cast<size_t>(size)};
}

constexpr std::array kGapMagic = {'G', 'O', 'N', 'E'};
// By their bits in RecordHeader::arrays.
constexpr std::array kFlaggedArrays = {&SampleBlock::weights, &SampleBlock::trials,
                                       &SampleBlock::offsets, &SampleBlock::counts};
// Keeps a record's size far from overflow.
constexpr int32_t kMostGates = 1 << 16;

// RecordHeader::scalar_class.
uint8_t ClassOf(ScalarType type) {
  return type == ScalarType::kUint8 ? 1 : type == ScalarType::kInt8 ? 2 : 0;
}

std::optional<ScalarType> TypeOf(const RecordHeader& header) {
  using enum ScalarType;
  for (const ScalarType type : {kFloat32, kFloat64, kUint8, kInt8, kFloat16}) {
    if (SizeOf(type) == header.scalar_bytes && ClassOf(type) == header.scalar_class) return type;
  }
  return std::nullopt;
}

// A record's arrays, in the file's order. Those that it lacks are empty.
struct Payload {
  Payload(const SampleBlock& block, int64_t width)
      : designs(ArrayBytes(block.designs, block.count * width * SizeOf(block.type))) {
    const int64_t bytes = block.count * sizeof(double);
    vectors = {ArrayBytes(block.responses, bytes),
               ArrayBytes(block.weights, bytes),
               ArrayBytes(block.groups, bytes),
               ArrayBytes(block.trials, bytes),
               ArrayBytes(block.offsets, bytes),
               ArrayBytes(block.counts, bytes),
               ArrayBytes(block.gates, bytes * block.gate_count)};
  }

  uint64_t Sum() const {
    uint64_t sum = Checksum(vectors[1], Checksum(vectors[0]));
    for (size_t i = 2; i < vectors.size(); ++i) {
      if (!vectors[i].empty()) sum = Checksum(vectors[i], sum + i - 2);
    }
    return Checksum(designs) ^ sum;
  }

  std::array<absl::string_view, 7> vectors;
  absl::string_view designs;
};

int64_t VectorBytes(const RecordHeader& header) {
  return header.count * int64_t{sizeof(double)} *
         (1 + std::popcount(header.arrays) + header.has_groups + header.gate_count);
}

int64_t Padded(int64_t bytes) { return bytes + std::ssize(PaddingAfter(bytes)); }

// `vectors` follow the header.
SampleBlock BlockOf(const RecordHeader& header, const char* vectors) {
  if (header.is_gap()) return {};
  const auto* next = reinterpret_cast<const double*>(vectors);
  const auto take = [&](bool present, int64_t each = 1) {
    return present ? std::exchange(next, next + header.count * each) : nullptr;
  };
  const auto flagged = [&](int bit) { return take((header.arrays >> bit & 1) != 0); };
  return {.count = header.count,
          .type = TypeOf(header).value_or(ScalarType::kFloat64),
          .designs = vectors + Padded(VectorBytes(header)),
          .responses = take(true),
          .weights = flagged(0),
          .groups = reinterpret_cast<const int64_t*>(take(header.has_groups != 0)),
          .trials = flagged(1),
          .offsets = flagged(2),
          .counts = flagged(3),
          .gates = take(header.gate_count > 0, header.gate_count),
          .gate_count = header.gate_count};
}

bool IsPossible(const RecordHeader& header) {
  return header.is_gap() ||
         (header.arrays >> kFlaggedArrays.size() == 0 && header.has_groups <= 1 &&
          header.gate_count >= 0 && header.gate_count <= kMostGates && TypeOf(header).has_value());
}

absl::StatusOr<SegmentHeader> ParseSegmentHeader(absl::string_view bytes, absl::string_view path,
                                                 const SegmentHeader& expected) {
  const auto damaged = [&](absl::string_view cause) {
    return Damage(path, 0, expected.first_sample, absl::DataLossError(cause));
  };
  SegmentHeader header;
  if (bytes.size() < sizeof(header)) return damaged("the file is cut short");
  std::memcpy(&header, bytes.data(), sizeof(header));
  if (header.magic != expected.magic || header.checksum != HeaderChecksum(header)) {
    return damaged("the file's header fails its checksum");
  }
  RETURN_IF_ERROR(CheckFormatVersion(header.version, path));
  if (header.dataset != expected.dataset || header.kind != expected.kind ||
      header.rows != expected.rows || header.cols != expected.cols) {
    return damaged("the file belongs to another dataset");
  }
  if (header.first_sample != expected.first_sample) {
    return damaged(absl::StrCat("the file starts at sample ", header.first_sample,
                                ", so an earlier one is missing"));
  }
  return header;
}

}  // namespace

absl::Status CheckFormatVersion(int64_t version, absl::string_view path) {
  if (version <= kFormatVersion) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat(path, " has storage format ", version, ", but this server reads formats up to ",
                   kFormatVersion, ". Use a newer mixsense-server."));
}

SegmentHeader SegmentHeader::For(int64_t dataset, const Design& design, int64_t first_sample) {
  return {.kind = static_cast<uint16_t>(design.kind),
          .rows = design.shape.rows,
          .cols = design.shape.cols,
          .dataset = dataset,
          .first_sample = first_sample};
}

absl::string_view SegmentHeader::Encode() {
  checksum = HeaderChecksum(*this);
  return BytesOf(*this);
}

RecordHeader RecordHeader::For(const SampleBlock& block, int64_t width,
                               absl::string_view request_id) {
  RecordHeader header{.scalar_bytes = static_cast<uint8_t>(SizeOf(block.type)),
                      .scalar_class = ClassOf(block.type),
                      .has_groups = block.groups != nullptr,
                      .count = static_cast<int32_t>(block.count),
                      .gate_count = static_cast<int32_t>(block.gate_count),
                      .request = DigestOf(request_id),
                      .payload_checksum = Payload(block, width).Sum()};
  for (size_t bit = 0; bit < kFlaggedArrays.size(); ++bit) {
    if (block.*kFlaggedArrays[bit] != nullptr) header.arrays |= 1 << bit;
  }
  return header;
}

RecordHeader RecordHeader::Gap(SampleRange samples, int64_t time_micros) {
  return {.magic = kGapMagic,
          .first_sample = samples.begin,
          .count = static_cast<int32_t>(samples.count()),
          .time_micros = time_micros};
}

bool RecordHeader::is_gap() const { return magic == kGapMagic; }

std::vector<absl::string_view> RecordHeader::Encode(const SampleBlock& block, int64_t width) {
  checksum = HeaderChecksum(*this);
  std::vector<absl::string_view> pieces = {BytesOf(*this)};
  if (is_gap()) return pieces;
  const Payload payload(block, width);
  pieces.insert(pieces.end(), payload.vectors.begin(), payload.vectors.end());
  pieces.insert(pieces.end(), {PaddingAfter(VectorBytes(*this)), payload.designs,
                               PaddingAfter(std::ssize(payload.designs))});
  return pieces;
}

int64_t RecordHeader::RecordBytes(int64_t width) const {
  if (is_gap()) return sizeof(*this);
  return sizeof(*this) + Padded(VectorBytes(*this)) + Padded(count * width * scalar_bytes);
}

absl::StatusOr<RecordHeader> ParseRecordHeader(absl::string_view bytes, int64_t width,
                                               int64_t first_sample) {
  RecordHeader header;
  if (bytes.size() < sizeof(header)) return absl::DataLossError("the file is cut short");
  std::memcpy(&header, bytes.data(), sizeof(header));
  if ((header.magic != RecordHeader().magic && !header.is_gap()) ||
      header.checksum != HeaderChecksum(header)) {
    return absl::DataLossError("a record's header fails its checksum");
  }
  if (header.first_sample != first_sample || header.count < 1 || !IsPossible(header)) {
    return absl::DataLossError("a record does not belong here");
  }
  if (header.is_gap()) return header;
  // The first test keeps the second from overflowing.
  if (header.count > std::ssize(bytes) / width || header.RecordBytes(width) > std::ssize(bytes)) {
    return absl::DataLossError("the file is cut short");
  }
  return header;
}

absl::StatusOr<SampleBlock> ViewRecord(absl::string_view bytes, int64_t width,
                                       int64_t first_sample) {
  ASSIGN_OR_RETURN(const RecordHeader header, ParseRecordHeader(bytes, width, first_sample));
  return BlockOf(header, bytes.data() + sizeof(header));
}

absl::StatusOr<SampleBlock> ParseRecord(absl::string_view bytes, int64_t width,
                                        int64_t first_sample) {
  ASSIGN_OR_RETURN(const RecordHeader header, ParseRecordHeader(bytes, width, first_sample));
  const char* const vectors = bytes.data() + sizeof(header);
  const SampleBlock block = BlockOf(header, vectors);
  if (header.is_gap()) return block;
  const Payload payload(block, width);
  const auto padded_with_zeros = [](const char* array, int64_t size) {
    return absl::string_view(array + size, PaddingAfter(size).size()) == PaddingAfter(size);
  };
  if (payload.Sum() != header.payload_checksum ||
      !padded_with_zeros(vectors, VectorBytes(header)) ||
      !padded_with_zeros(payload.designs.data(), std::ssize(payload.designs))) {
    return absl::DataLossError(
        absl::StrCat("a batch of ", header.count, " samples fails its checksum"));
  }
  return block;
}

absl::Status Damage(absl::string_view path, int64_t offset, int64_t first_sample,
                    const absl::Status& cause) {
  return absl::DataLossError(absl::StrCat(path, " is damaged at byte ", offset, " (sample ",
                                          first_sample, "): ", cause.message(),
                                          ". Restore it from a backup."));
}

SegmentScan ScanSegment(absl::string_view bytes, absl::string_view path,
                        const SegmentHeader& expected, int64_t width) {
  SegmentScan scan;
  scan.header = expected;
  const absl::StatusOr<SegmentHeader> header = ParseSegmentHeader(bytes, path, expected);
  if (!header.ok()) {
    scan.damage = header.status();
    return scan;
  }
  scan.header = *header;
  scan.sound_bytes = sizeof(SegmentHeader);
  for (int64_t sample = header->first_sample;; sample += scan.records.back().count) {
    const absl::string_view rest = bytes.substr(scan.sound_bytes);
    const bool synced = scan.sound_bytes < header->synced_bytes;
    const absl::StatusOr<RecordHeader> record = ParseRecordHeader(rest, width, sample);
    if (!record.ok() && synced)
      scan.damage = Damage(path, scan.sound_bytes, sample, record.status());
    if (!record.ok() || (!synced && !ParseRecord(rest, width, sample).ok())) return scan;
    scan.records.push_back(*record);
    scan.sound_bytes += record->RecordBytes(width);
  }
}

}  // namespace mixsense
