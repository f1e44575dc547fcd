// The bytes of a segment file: a header, then one record for each batch. docs/storage-format.md
// describes them. Nothing here touches a file.
#ifndef SERVER_STORE_SEGMENT_H_
#define SERVER_STORE_SEGMENT_H_

#include <array>
#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"
#include "server/store/checksum.h"

namespace mixsense {

// Of the data directory and its segments. What is valid in format 1 is valid in this one.
inline constexpr uint32_t kFormatVersion = 2;

// FailedPrecondition, naming both versions, if `path` was written in a newer format.
absl::Status CheckFormatVersion(int64_t version, absl::string_view path);

struct SegmentHeader {
  std::array<char, 8> magic = {'M', 'I', 'X', 'S', 'E', 'N', 'S', 'E'};
  uint32_t version = kFormatVersion;
  uint16_t kind = 0;
  uint16_t sealed = 0;  // 1 once the next segment exists, so that the loss of that one shows.
  int64_t rows = 0;
  int64_t cols = 0;
  int64_t dataset = 0;
  int64_t first_sample = 0;
  // Rewritten after each sync. A bad record below this offset is damage; one at or above it is a
  // write that a crash tore before it was acknowledged.
  int64_t synced_bytes = 64;
  uint64_t checksum = 0;

  static SegmentHeader For(int64_t dataset, const Design& design, int64_t first_sample);
  // Sets the checksum.
  absl::string_view Encode();
};

// Of a batch, or of a gap: a header alone, which stands for samples that were retracted.
struct RecordHeader {
  std::array<char, 4> magic = {'B', 'T', 'C', 'H'};
  uint8_t scalar_bytes = 0;
  uint8_t scalar_class = 0;  // 0 for floating point, 1 for unsigned integers, 2 for signed ones.
  uint8_t arrays = 0;        // From the lowest bit: weights, trials, offsets, counts.
  uint8_t has_groups = 0;
  int64_t first_sample = 0;
  int32_t count = 0;
  int32_t gate_count = 0;
  int64_t time_micros = 0;  // Since the Unix epoch.
  RequestDigest request = {};
  uint64_t payload_checksum = 0;
  uint64_t checksum = 0;

  // All but the first sample and the time. It reads the whole block.
  static RecordHeader For(const SampleBlock& block, int64_t width, absl::string_view request_id);
  static RecordHeader Gap(SampleRange samples, int64_t time_micros);
  // Sets the checksum, and returns the record's bytes, which point into this header and `block`.
  std::vector<absl::string_view> Encode(const SampleBlock& block, int64_t width);

  bool is_gap() const;
  SampleRange samples() const { return {first_sample, first_sample + count}; }
  // Of the whole record: a multiple of 64.
  int64_t RecordBytes(int64_t width) const;
};

static_assert(sizeof(SegmentHeader) == 64 && sizeof(RecordHeader) == 64);

// The header at the start of `bytes`, provided that it is sound and that its whole record is there.
// Errors here and below are DataLoss and say only what is wrong; Damage adds the place.
absl::StatusOr<RecordHeader> ParseRecordHeader(absl::string_view bytes, int64_t width,
                                               int64_t first_sample);
// The samples of the record at the start of `bytes`, in place, after checking all of it. A gap
// has none.
absl::StatusOr<SampleBlock> ParseRecord(absl::string_view bytes, int64_t width,
                                        int64_t first_sample);
// The same after checking only the header, so that no design is read.
absl::StatusOr<SampleBlock> ViewRecord(absl::string_view bytes, int64_t width,
                                       int64_t first_sample);

absl::Status Damage(absl::string_view path, int64_t offset, int64_t first_sample,
                    const absl::Status& cause);

struct SegmentScan {
  SegmentHeader header;
  std::vector<RecordHeader> records;  // The sound ones, which follow the header without a gap.
  int64_t sound_bytes = 0;            // Where they end.
  absl::Status damage;                // OK if nothing follows them, or only a torn tail.
};

// Reads the headers, and only those payloads that were not known to be synced. `expected` gives the
// dataset, design and first sample that the file must have.
SegmentScan ScanSegment(absl::string_view bytes, absl::string_view path,
                        const SegmentHeader& expected, int64_t width);

}  // namespace mixsense

#endif  // SERVER_STORE_SEGMENT_H_
