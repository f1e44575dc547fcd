#include "server/store/catalog.h"

#include <sqlite3.h>

#include <array>
#include <cerrno>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "server/store/checksum.h"
#include "server/store/file_system.h"
#include "server/store/mapping.h"
#include "server/store/segment.h"
#include "server/store/sqlite_files.h"

namespace mixsense {
namespace {

constexpr char kSchema[] = R"(
  BEGIN;
  CREATE TABLE datasets (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL,
    live INTEGER NOT NULL);
  CREATE TABLE entries (
    dataset INTEGER NOT NULL,
    kind INTEGER NOT NULL,
    key INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    value BLOB NOT NULL,
    PRIMARY KEY (dataset, kind, key));
  CREATE TRIGGER remove_entries AFTER DELETE ON datasets BEGIN
    DELETE FROM entries WHERE dataset = old.number;
  END;
  PRAGMA user_version = 1;
  COMMIT;
)";

// The store's own lock keeps other servers out, so SQLite needs no shared memory.
constexpr char kPragmas[] = R"(
  PRAGMA locking_mode = EXCLUSIVE;
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = FULL;
  PRAGMA journal_size_limit = 1048576;
  PRAGMA wal_autocheckpoint = 256;
)";

struct Blob {
  absl::string_view bytes;
};

int Bind(sqlite3_stmt* statement, int index, int64_t value) {
  return sqlite3_bind_int64(statement, index, value);
}
int Bind(sqlite3_stmt* statement, int index, CatalogKind kind) {
  return Bind(statement, index, static_cast<int64_t>(kind));
}
int Bind(sqlite3_stmt* statement, int index, const std::string& text) {
  return sqlite3_bind_text64(statement, index, text.data(), text.size(), SQLITE_STATIC,
                             SQLITE_UTF8);
}
int Bind(sqlite3_stmt* statement, int index, Blob blob) {
  return sqlite3_bind_blob64(statement, index, blob.bytes.data(), blob.bytes.size(), SQLITE_STATIC);
}

absl::string_view ColumnBytes(sqlite3_stmt* row, int column) {
  const auto* data = static_cast<const char*>(sqlite3_column_blob(row, column));
  return {data, static_cast<size_t>(sqlite3_column_bytes(row, column))};
}

int64_t EntryChecksum(int64_t dataset, int64_t kind, int64_t key, absl::string_view value) {
  return static_cast<int64_t>(Checksum(value, Checksum(BytesOf(std::array{dataset, kind, key}))));
}

// `row` holds dataset, kind, key, checksum and value.
absl::Status CheckEntry(sqlite3_stmt* row, const std::string& path) {
  const auto number = [&](int column) -> int64_t { return sqlite3_column_int64(row, column); };
  if (EntryChecksum(number(0), number(1), number(2), ColumnBytes(row, 4)) == number(3)) {
    return absl::OkStatus();
  }
  return absl::DataLossError(absl::StrCat(path, " is damaged: the entry of kind ", number(1),
                                          " and key ", number(2), " of dataset number ", number(0),
                                          " fails its checksum. Restore it from a backup."));
}

// After a failed sync, part of the last run's log may be in memory alone, yet look clean. A power
// cut would leave a hole there, which hides every later change.
absl::Status WriteAgain(FileSystem& files, const std::string& path) {
  if (!Exists(path)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::shared_ptr<Mapping> mapping, Mapping::Open(path));
  const std::string bytes(mapping->bytes());
  RETURN_IF_ERROR(mapping->CheckIntact());
  ASSIGN_OR_RETURN(const std::unique_ptr<WritableFile> file, files.Open(path));
  RETURN_IF_ERROR(file->Write(0, {bytes}));
  return file->Sync();
}

}  // namespace

absl::Status Catalog::Error() const {
  const int code = sqlite3_errcode(database_);
  const absl::Status cause = files_->TakeError();
  if (!cause.ok() && (code == SQLITE_IOERR || code == SQLITE_CANTOPEN)) return cause;
  if (code == SQLITE_CANTOPEN) return FileError(sqlite3_system_errno(database_), "open", path_);
  if (code == SQLITE_FULL) return FileError(ENOSPC, "write", path_);
  if (code == SQLITE_IOERR) return FileError(errno == 0 ? EIO : errno, "use", path_);
  if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB) {
    return absl::DataLossError(absl::StrCat(path_, " is damaged: ", sqlite3_errmsg(database_),
                                            ". Restore it from a backup."));
  }
  return absl::InternalError(
      absl::StrCat("cannot use ", path_, ": ", sqlite3_errmsg(database_), "."));
}

template <typename OnRow, typename... Values>
absl::Status Catalog::Query(const char* sql, OnRow on_row, const Values&... values) {
  files_->TakeError().IgnoreError();  // One that SQLite got over, as in a checkpoint.
  sqlite3_stmt* statement = nullptr;
  if (sqlite3_prepare_v2(database_, sql, -1, &statement, nullptr) != SQLITE_OK) return Error();
  const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> owner(statement, &sqlite3_finalize);
  [[maybe_unused]] int index = 0;
  if (!((Bind(statement, ++index, values) == SQLITE_OK) && ...)) return Error();
  int result = SQLITE_OK;
  while ((result = sqlite3_step(statement)) == SQLITE_ROW) on_row(statement);
  return result == SQLITE_DONE ? absl::OkStatus() : Error();
}

template <typename... Values>
absl::Status Catalog::Execute(const char* sql, const Values&... values) {
  const auto ignore_row = [](sqlite3_stmt*) {};
  return Query(sql, ignore_row, values...);
}

absl::StatusOr<std::unique_ptr<Catalog>> Catalog::Open(const std::string& path, FileSystem& files) {
  // A full disk must not keep the server from starting, and then from deleting datasets.
  const absl::Status rewritten = WriteAgain(files, path + "-wal");
  if (!absl::IsResourceExhausted(rewritten)) RETURN_IF_ERROR(rewritten);
  std::unique_ptr<Catalog> catalog(new Catalog(path, files));
  RETURN_IF_ERROR(catalog->Prepare());
  return catalog;
}

Catalog::Catalog(std::string path, FileSystem& files)
    : path_(std::move(path)), files_(std::make_unique<SqliteFiles>(files)) {}

Catalog::~Catalog() { sqlite3_close(database_); }

absl::Status Catalog::Prepare() {
  const absl::MutexLock lock(&mutex_);
  if (sqlite3_open_v2(path_.c_str(), &database_, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE,
                      files_->name()) != SQLITE_OK ||
      sqlite3_exec(database_, kPragmas, nullptr, nullptr, nullptr) != SQLITE_OK) {
    return Error();
  }
  int64_t version = 0;
  RETURN_IF_ERROR(Query("PRAGMA user_version",
                        [&](sqlite3_stmt* row) { version = sqlite3_column_int64(row, 0); }));
  RETURN_IF_ERROR(CheckFormatVersion(version, path_));
  if (version == 0 && sqlite3_exec(database_, kSchema, nullptr, nullptr, nullptr) != SQLITE_OK) {
    return Error();
  }
  return absl::OkStatus();
}

absl::Status Catalog::doubt() const {
  const absl::MutexLock lock(&doubt_mutex_);
  return doubt_;
}

absl::Status Catalog::NoteOutcome(absl::Status status) {
  if (!status.ok()) Execute("ROLLBACK").IgnoreError();  // SQLite may have rolled back by itself.
  const absl::MutexLock lock(&doubt_mutex_);
  return doubt_ = std::move(status);
}

absl::Status Catalog::OverwriteFailedChange() {
  if (doubt().ok()) return absl::OkStatus();
  // A value that is new, since SQLite writes nothing for a page that stays as it was.
  const std::string now = absl::StrCat(absl::GetCurrentTimeNanos());
  return NoteOutcome(PutInTransaction(kNoDataset, {{CatalogKind::kLastSettled, 0, now}}));
}

absl::Status Catalog::Settle() {
  if (doubt().ok()) return absl::OkStatus();
  const absl::MutexLock lock(&mutex_);
  return OverwriteFailedChange();
}

absl::Status Catalog::Conclude(absl::Status status) {
  status = NoteOutcome(std::move(status));
  if (status.ok() || OverwriteFailedChange().ok()) return status;
  return {status.code(), absl::StrCat(status.message(), " If the server stops before the disk is ",
                                      "in order, the change may take effect all the same.")};
}

template <typename... Values>
absl::Status Catalog::Change(const char* sql, const Values&... values) {
  RETURN_IF_ERROR(OverwriteFailedChange());
  return Conclude(Execute(sql, values...));
}

absl::StatusOr<std::vector<DatasetRow>> Catalog::ListDatasets() {
  const absl::MutexLock lock(&mutex_);
  std::vector<DatasetRow> rows;
  RETURN_IF_ERROR(Query("SELECT number, id, live FROM datasets", [&](sqlite3_stmt* row) {
    rows.push_back({sqlite3_column_int64(row, 0), std::string(ColumnBytes(row, 1)),
                    sqlite3_column_int64(row, 2) != 0});
  }));
  return rows;
}

absl::StatusOr<int64_t> Catalog::AddDataset(const std::string& id) {
  const absl::MutexLock lock(&mutex_);
  RETURN_IF_ERROR(Change("INSERT INTO datasets (id, live) VALUES (?, 0)", id));
  return sqlite3_last_insert_rowid(database_);
}

absl::Status Catalog::SetLive(int64_t dataset, bool live) {
  const absl::MutexLock lock(&mutex_);
  return Change("UPDATE datasets SET live = ? WHERE number = ?", int64_t{live}, dataset);
}

absl::Status Catalog::RemoveDataset(int64_t dataset) {
  const absl::MutexLock lock(&mutex_);
  return Change("DELETE FROM datasets WHERE number = ?", dataset);
}

absl::Status Catalog::Put(int64_t dataset, const std::vector<Entry>& entries) {
  const absl::MutexLock lock(&mutex_);
  bool exists = dataset == kNoDataset;
  const auto found = [&](sqlite3_stmt*) { exists = true; };
  RETURN_IF_ERROR(Query("SELECT 1 FROM datasets WHERE number = ?", found, dataset));
  if (!exists) return absl::NotFoundError("the dataset was deleted.");
  RETURN_IF_ERROR(OverwriteFailedChange());
  return Conclude(PutInTransaction(dataset, entries));
}

absl::Status Catalog::PutInTransaction(int64_t dataset, const std::vector<Entry>& entries) {
  RETURN_IF_ERROR(Execute("BEGIN"));
  for (const auto& [kind, key, value, oldest_key] : entries) {
    RETURN_IF_ERROR(Execute("DELETE FROM entries WHERE dataset = ? AND kind = ? AND key < ?",
                            dataset, kind, oldest_key));
    RETURN_IF_ERROR(Execute("REPLACE INTO entries VALUES (?, ?, ?, ?, ?)", dataset, kind, key,
                            EntryChecksum(dataset, static_cast<int64_t>(kind), key, value),
                            Blob{value}));
  }
  return Execute("COMMIT");
}

absl::StatusOr<std::string> Catalog::Get(int64_t dataset, CatalogKind kind, int64_t key) {
  const absl::MutexLock lock(&mutex_);
  absl::StatusOr<std::string> value = absl::NotFoundError(
      absl::StrCat(path_, " has no entry of kind ", kind, " for dataset number ", dataset, "."));
  const auto read = [&](sqlite3_stmt* row) {
    value = std::string(ColumnBytes(row, 4));
    if (absl::Status status = CheckEntry(row, path_); !status.ok()) value = std::move(status);
  };
  RETURN_IF_ERROR(Query("SELECT * FROM entries WHERE dataset = ? AND kind = ? AND key = ?", read,
                        dataset, kind, key));
  return value;
}

absl::StatusOr<int64_t> Catalog::GetNumber(int64_t dataset, CatalogKind kind) {
  const absl::StatusOr<std::string> text = Get(dataset, kind);
  if (absl::IsNotFound(text.status())) return 0;
  RETURN_IF_ERROR(text.status());
  int64_t number = 0;
  if (absl::SimpleAtoi(*text, &number)) return number;
  return absl::DataLossError(absl::StrCat(path_, " is damaged: a counter is not a number."));
}

absl::StatusOr<std::vector<int64_t>> Catalog::Keys(int64_t dataset, CatalogKind kind) {
  const absl::MutexLock lock(&mutex_);
  std::vector<int64_t> keys;
  const auto add = [&](sqlite3_stmt* row) { keys.push_back(sqlite3_column_int64(row, 0)); };
  RETURN_IF_ERROR(Query("SELECT key FROM entries WHERE dataset = ? AND kind = ? ORDER BY key", add,
                        dataset, kind));
  return keys;
}

absl::Status Catalog::Check() {
  ASSIGN_OR_RETURN(const auto damage, FindDamage());
  return damage.empty() ? absl::OkStatus() : damage.begin()->second;
}

absl::StatusOr<std::map<int64_t, absl::Status>> Catalog::FindDamage() {
  const absl::MutexLock lock(&mutex_);
  absl::Status structure;
  RETURN_IF_ERROR(Query("PRAGMA integrity_check(1)", [&](sqlite3_stmt* row) {
    if (ColumnBytes(row, 0) == "ok") return;
    structure = absl::DataLossError(absl::StrCat(path_, " is damaged: ", ColumnBytes(row, 0)));
  }));
  RETURN_IF_ERROR(structure);
  std::map<int64_t, absl::Status> damage;
  RETURN_IF_ERROR(Query("SELECT * FROM entries", [&](sqlite3_stmt* row) {
    if (absl::Status status = CheckEntry(row, path_); !status.ok()) {
      damage.emplace(sqlite3_column_int64(row, 0), std::move(status));
    }
  }));
  return damage;
}

absl::Status Catalog::CopyTo(const std::string& path) {
  const absl::MutexLock lock(&mutex_);
  return Execute("VACUUM INTO ?", path);
}

}  // namespace mixsense
