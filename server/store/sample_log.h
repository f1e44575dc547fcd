// One dataset's samples: a directory of append-only segment files.
#ifndef SERVER_STORE_SAMPLE_LOG_H_
#define SERVER_STORE_SAMPLE_LOG_H_

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"
#include "server/store/file_system.h"
#include "server/store/receipts.h"
#include "server/store/segment.h"
#include "server/store/selection.h"
#include "server/store/snapshot.h"

namespace mixsense {

struct Appended {
  SampleRange samples;
  bool duplicate = false;
};

// Thread-safe. Readers see only samples that are synced, and never wait for the disk.
class SampleLog {
 public:
  struct Place {
    FileSystem* files = nullptr;
    std::string directory;
    int64_t dataset = 0;
    Design design;
  };

  // Lays out an empty log.
  static absl::Status Create(const Place& place);

  // What the catalog knows of a log.
  struct Past {
    int64_t begin = 0;              // The first sample that must be on disk.
    std::vector<Receipt> receipts;  // Rising, of the batches whose records may be gone.
    Retractions retractions;
  };

  // Finds the records, changing nothing. A damaged log opens too: it holds the samples before the
  // damage, and damage() names it.
  static std::unique_ptr<SampleLog> Open(Place place, Past past);
  // Cuts off a torn tail and readies the log for writing. If that fails, so does every Append.
  void Recover() ABSL_LOCKS_EXCLUDED(write_mutex_, mutex_);

  // Writes a batch, whole or not at all; it may be acknowledged once Sync has succeeded. If
  // `request_id` is remembered, it writes nothing and returns the first batch's samples, or
  // AlreadyExists if that batch was different. After a full disk, a later call may succeed.
  // The samples before `held_from` are about to be dropped, and do not count for a segment's size.
  absl::StatusOr<Appended> Append(const SampleBlock& block, absl::string_view request_id,
                                  int64_t held_from = 0) ABSL_LOCKS_EXCLUDED(write_mutex_, mutex_);
  // Returns once the samples before `end` are on disk. Appends go on meanwhile.
  // After a failure, every write fails until the log is opened again.
  absl::Status Sync(int64_t end) ABSL_LOCKS_EXCLUDED(sync_mutex_, mutex_);

  // As much of `range` as the log has.
  absl::StatusOr<Snapshot> Map(SampleRange range) const ABSL_LOCKS_EXCLUDED(mutex_);
  // The same for other processes, which call Snapshot::Import. It fills `directory`, on the same
  // file system, with hard links that outlast the window. Returns the samples that it found.
  absl::StatusOr<Selection> Export(SampleRange range, const std::string& directory) const
      ABSL_LOCKS_EXCLUDED(mutex_);

  // Later snapshots leave these samples out. They must be in the catalog already.
  void SetRetractions(Retractions retractions);

  // The next four calls must not overlap.
  // Starts a new segment if the current one holds only samples before `begin`, and returns the
  // samples of the segments that DropBefore would then remove.
  absl::StatusOr<SampleRange> PrepareToDrop(int64_t begin)
      ABSL_LOCKS_EXCLUDED(write_mutex_, mutex_);
  // Removes the segments that hold only samples before `begin`.
  absl::Status DropBefore(int64_t begin) ABSL_LOCKS_EXCLUDED(mutex_);
  // The samples of the first segment that still holds retracted ones, which it closes if need be;
  // none if there is no such segment.
  absl::StatusOr<SampleRange> PrepareToCompact() ABSL_LOCKS_EXCLUDED(write_mutex_, mutex_);
  // Writes that segment anew without them, and without their batches' receipts.
  absl::Status Compact(SampleRange segment) ABSL_LOCKS_EXCLUDED(mutex_);

  // Makes every later write and Map fail with `reason`, so that the files may be removed.
  void Close(absl::Status reason) ABSL_LOCKS_EXCLUDED(write_mutex_, mutex_);

  int64_t dataset() const { return place_.dataset; }
  const std::string& directory() const { return place_.directory; }
  FileSystem& files() const { return *place_.files; }
  // The synced samples.
  SampleRange range() const;
  std::shared_ptr<const Retractions> retractions() const;
  // The first synced sample that was written at or after `time`, or the end.
  int64_t FirstSince(absl::Time time) const;
  int64_t disk_bytes() const;
  std::optional<Receipt> FindReceipt(absl::string_view request_id) const;
  std::vector<Receipt> ReceiptsIn(SampleRange range) const;
  int64_t oldest_receipt() const;
  // What Open found. If it is not OK, samples after range() are out of reach.
  const absl::Status& damage() const { return damage_; }
  // Why writes fail, if they do.
  absl::Status failure() const;
  // The bytes that Open found after the last whole record.
  int64_t torn_bytes() const { return torn_bytes_; }

 private:
  struct Record {
    SampleRange samples;
    int64_t offset = 0;
    int64_t time_micros = 0;
    bool is_gap = false;
  };
  struct Segment {
    SegmentHeader header;
    int64_t bytes = sizeof(SegmentHeader);
  };

  explicit SampleLog(Place place) : place_(std::move(place)) {}

  std::string PathOf(int64_t first_sample) const;
  absl::StatusOr<Snapshot> MapKept(SampleRange range) const
      ABSL_SHARED_LOCKS_REQUIRED(removal_mutex_) ABSL_LOCKS_EXCLUDED(mutex_);
  // The first record that ends after `sample`, and the segment that holds it.
  std::deque<Record>::const_iterator RecordAt(int64_t sample) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  std::deque<Segment>::const_iterator SegmentAt(int64_t sample) const
      ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  std::optional<int64_t> FirstRetractedOnDisk() const ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status Load(const Past& past) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Index(const RecordHeader& record) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status RepairTail() ABSL_EXCLUSIVE_LOCKS_REQUIRED(write_mutex_, mutex_);
  bool SegmentIsFull(int64_t held_from) const ABSL_SHARED_LOCKS_REQUIRED(mutex_);
  absl::Status StartSegment() ABSL_EXCLUSIVE_LOCKS_REQUIRED(write_mutex_)
      ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status Fail(const absl::Status& cause) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const Place place_;
  absl::Status damage_;     // Set by Open alone.
  int64_t torn_bytes_ = 0;  // Likewise.

  // Held while a record is written or a segment is started.
  absl::Mutex write_mutex_ ABSL_ACQUIRED_BEFORE(sync_mutex_);
  absl::Mutex sync_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  // Keeps files from being removed while they are being mapped.
  mutable absl::Mutex removal_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  absl::Status closed_ ABSL_GUARDED_BY(removal_mutex_);
  mutable absl::Mutex mutex_;
  std::deque<Segment> segments_ ABSL_GUARDED_BY(mutex_);
  std::deque<Record> records_ ABSL_GUARDED_BY(mutex_);
  Receipts receipts_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<WritableFile> file_ ABSL_GUARDED_BY(mutex_);  // The last segment's.
  int64_t file_bytes_ ABSL_GUARDED_BY(mutex_) = 0;  // Its size, with the zeros written ahead.
  int64_t disk_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t written_end_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t synced_end_ ABSL_GUARDED_BY(mutex_) = 0;
  std::shared_ptr<const Retractions> retractions_ ABSL_GUARDED_BY(mutex_);
  absl::Status failure_ ABSL_GUARDED_BY(mutex_) =
      absl::FailedPreconditionError("the log is open for reading only.");
};

}  // namespace mixsense

#endif  // SERVER_STORE_SAMPLE_LOG_H_
