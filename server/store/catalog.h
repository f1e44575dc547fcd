// Everything but the samples: checksummed values in SQLite, by dataset, kind and key.
#ifndef SERVER_STORE_CATALOG_H_
#define SERVER_STORE_CATALOG_H_

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/synchronization/mutex.h"
#include "server/store/file_system.h"

struct sqlite3;

namespace mixsense {

class SqliteFiles;

// Stored by number. docs/storage-format.md gives each kind's key and value.
enum class CatalogKind {
  kSettings = 1,
  kBegin = 2,
  kReceipts = 3,
  kMoments = 4,
  kEstimate = 5,
  kLastComponentId = 6,
  kRefreshOptions = 7,
  kJob = 8,
  kLastJobNumber = 9,
  kRetractions = 10,
  kNames = 11,
  kSettingsRevision = 12,
  kFittedRevision = 13,
  kLastSettled = 14,
};

// Owns the entries that belong to no dataset.
inline constexpr int64_t kNoDataset = 0;

struct Entry {
  CatalogKind kind;
  int64_t key = 0;
  std::string value;
  // Entries of the same kind with a lower key than this are removed as this one is written.
  int64_t oldest_key = 0;
};

struct DatasetRow {
  int64_t number = 0;  // Never reused.
  std::string id;
  bool live = false;  // False while it is being created or deleted.
};

// Thread-safe. Each change is atomic, and synced before the call returns.
//
// A change that fails is undone in memory, but may have reached the disk and come back after a
// crash. The next change that succeeds takes its place there. Until then the catalog is in doubt,
// and nothing that the failed change would overturn may be acknowledged or removed: see Settle.
class Catalog {
 public:
  static absl::StatusOr<std::unique_ptr<Catalog>> Open(const std::string& path, FileSystem& files);
  ~Catalog();

  // Why the catalog is in doubt, if it is. It never waits for the disk.
  absl::Status doubt() const;
  // Ends the doubt with a change that means nothing. It costs nothing if there is none.
  absl::Status Settle();

  absl::StatusOr<std::vector<DatasetRow>> ListDatasets();
  // Returns the number of a new row, which is not yet live.
  absl::StatusOr<int64_t> AddDataset(const std::string& id);
  absl::Status SetLive(int64_t dataset, bool live);
  // Also removes its entries.
  absl::Status RemoveDataset(int64_t dataset);

  // NotFound if the dataset was removed.
  absl::Status Put(int64_t dataset, const std::vector<Entry>& entries);
  // NotFound, or DataLoss if the value fails its checksum.
  absl::StatusOr<std::string> Get(int64_t dataset, CatalogKind kind, int64_t key = 0);
  // A value that holds a decimal number; 0 if there is none.
  absl::StatusOr<int64_t> GetNumber(int64_t dataset, CatalogKind kind);
  // Rising.
  absl::StatusOr<std::vector<int64_t>> Keys(int64_t dataset, CatalogKind kind);

  // Checks the database's structure and every value.
  absl::Status Check();
  // For each dataset with a value that fails its checksum, the first such.
  absl::StatusOr<std::map<int64_t, absl::Status>> FindDamage();
  // Writes a consistent copy, and leaves it to be synced.
  absl::Status CopyTo(const std::string& path);

 private:
  Catalog(std::string path, FileSystem& files);

  absl::Status Prepare();
  absl::Status Error() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Runs one statement, binding the values to its parameters, and calls `on_row` for each row.
  template <typename OnRow, typename... Values>
  absl::Status Query(const char* sql, OnRow on_row, const Values&... values)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  template <typename... Values>
  absl::Status Execute(const char* sql, const Values&... values)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Likewise for a statement that is a whole change.
  template <typename... Values>
  absl::Status Change(const char* sql, const Values&... values)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Takes a change's outcome. If it failed, it tries to end the doubt at once.
  absl::Status Conclude(absl::Status status) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status OverwriteFailedChange() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status NoteOutcome(absl::Status status) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status PutInTransaction(int64_t dataset, const std::vector<Entry>& entries)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::string path_;
  absl::Mutex mutex_ ABSL_ACQUIRED_BEFORE(doubt_mutex_);
  const std::unique_ptr<SqliteFiles> files_ ABSL_PT_GUARDED_BY(mutex_);
  sqlite3* database_ ABSL_GUARDED_BY(mutex_) = nullptr;
  mutable absl::Mutex doubt_mutex_;
  absl::Status doubt_ ABSL_GUARDED_BY(doubt_mutex_);
};

}  // namespace mixsense

#endif  // SERVER_STORE_CATALOG_H_
