#ifndef SERVER_STORE_SNAPSHOT_H_
#define SERVER_STORE_SNAPSHOT_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"
#include "server/store/file_system.h"
#include "server/store/mapping.h"
#include "server/store/segment.h"
#include "server/store/selection.h"

namespace mixsense {

// A fixed range of a log's samples, readable in place whatever happens to the log afterwards.
// Not thread-safe, though the Samples that it gives are.
class Snapshot {
 public:
  const Selection& selection() const { return selection_; }
  const SampleRange& range() const { return selection_.range; }

  // The samples of `part`, which lies within range(), without the retracted ones. It checks each
  // record under them against its checksum, once and on all threads, and returns DataLoss naming
  // the first that fails.
  absl::StatusOr<Samples> Read(SampleRange part);
  // All of range(), for one of several processes: it reads and checks only the records under
  // `share`. Of the others, which the other processes check, it touches no design.
  absl::StatusOr<Samples> ReadShare(SampleRange share);
  // DataLoss if a file shrank under the samples. Call it before trusting what came of them.
  absl::Status CheckIntact() const;

  // Writes the segments into `directory` as a log of their own, checking them on the way. The
  // snapshot must be of the whole log.
  absl::Status CopyTo(FileSystem& files, const std::string& directory);

  // What SampleLog::Export has put into `directory`.
  static absl::StatusOr<Snapshot> Import(const std::string& directory, const Design& design);

 private:
  friend class SampleLog;

  struct File {
    SegmentHeader header;  // Its `synced_bytes` is where the snapshot's last record ends.
    std::shared_ptr<Mapping> mapping;
  };
  struct Record {
    int file = 0;
    int64_t offset = 0;
    SampleRange samples;
    std::optional<SampleBlock> block;  // Once checked.
  };

  absl::string_view BytesFrom(const Record& record) const;
  // Passes over a record of which every sample is retracted.
  absl::Status Check(Record& record) const;
  absl::Status Accept(absl::StatusOr<SampleBlock> block, Record& record) const;
  // The segments must still have their names.
  absl::Status Export(FileSystem& files, const std::string& directory) const;

  Design design_;
  Selection selection_;
  std::shared_ptr<std::vector<File>> files_ = std::make_shared<std::vector<File>>();
  std::vector<Record> records_;
};

// "00000000000000064800.segment" for the segment that starts at that sample, and back.
std::string SegmentName(int64_t first_sample);
std::optional<int64_t> ParseSegmentName(absl::string_view name);

}  // namespace mixsense

#endif  // SERVER_STORE_SNAPSHOT_H_
