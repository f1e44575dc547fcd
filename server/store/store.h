// A data directory: the catalog, and a sample log for each dataset.
#ifndef SERVER_STORE_STORE_H_
#define SERVER_STORE_STORE_H_

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "server/store/catalog.h"
#include "server/store/file_system.h"
#include "server/store/sample_log.h"

namespace mixsense {

struct BackupSummary {
  int64_t disk_bytes = 0;
  std::map<int64_t, Selection> samples;         // By dataset number.
  std::map<std::string, absl::Status> skipped;  // By id: the damage that kept a dataset out.
};

// Thread-safe.
class Store {
 public:
  enum class Mode {
    kServe,    // Creates the directory if need be, and repairs what a crash left.
    kInspect,  // Changes no sample file.
  };

  // FailedPrecondition if another process has the directory, or if its format is newer.
  static absl::StatusOr<std::unique_ptr<Store>> Open(const std::string& directory, Mode mode,
                                                     FileSystem& files);

  Catalog& catalog() { return *catalog_; }
  FileSystem& files() { return files_; }

  absl::StatusOr<std::vector<DatasetRow>> ListDatasets();
  // Adds a dataset with these settings, whole or not at all.
  absl::StatusOr<std::shared_ptr<SampleLog>> CreateDataset(const std::string& id,
                                                           const Design& design,
                                                           std::string settings);
  // Call it once for each dataset that ListDatasets gave at the start.
  absl::StatusOr<std::shared_ptr<SampleLog>> OpenDataset(int64_t dataset, const Design& design);
  absl::Status DeleteDataset(int64_t dataset);

  // Catalog::Put for entries that later changes to the samples' files rely on. A backup that has
  // such a change then has the entries too.
  absl::Status PutAheadOfFiles(int64_t dataset, const std::vector<Entry>& entries);
  // Adds to the log's retractions, and stores `entries` along with that. One call at a time.
  absl::Status Retract(SampleLog& log, const std::vector<SampleRange>& ranges,
                       std::vector<Entry> entries);

  // The next two calls must not overlap for one log.
  // Frees the files that hold only samples before `begin`. Their request ids stay remembered.
  absl::Status DropBefore(SampleLog& log, int64_t begin);
  // Frees the space of the retracted samples in one segment. False if there was none to free.
  absl::StatusOr<bool> Compact(SampleLog& log);

  // Copies everything into a new data directory, which appears whole or not at all and holds every
  // sample that was synced before the call. Writers go on meanwhile. Damaged datasets are left out.
  absl::StatusOr<BackupSummary> Backup(const std::string& destination);

  // The sample folders that belong to no dataset. The store never removes them.
  absl::StatusOr<std::vector<std::string>> StrayFolders();

 private:
  Store(std::string directory, Mode mode, FileSystem& files, FileDescriptor lock,
        std::unique_ptr<Catalog> catalog);

  absl::Status Purge(int64_t dataset);
  absl::StatusOr<SampleLog::Past> PastOf(int64_t dataset);
  absl::StatusOr<std::shared_ptr<SampleLog>> OpenLog(int64_t dataset, const Design& design)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::StatusOr<BackupSummary> CopyTo(const std::string& destination);

  const std::string directory_;
  const Mode mode_;
  FileSystem& files_;
  const FileDescriptor lock_;
  const std::unique_ptr<Catalog> catalog_;

  absl::Mutex backup_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  // Held while the catalog and the set of files change together, so a backup sees them agree.
  absl::Mutex mutex_;
  std::map<int64_t, std::shared_ptr<SampleLog>> logs_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_STORE_STORE_H_
