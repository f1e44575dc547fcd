#ifndef SERVER_STORE_SQLITE_FILES_H_
#define SERVER_STORE_SQLITE_FILES_H_

#include <sqlite3.h>

#include <string>
#include <utility>

#include "absl/status/status.h"
#include "server/store/file_system.h"

namespace mixsense {

// A SQLite VFS that makes every change through a FileSystem. Reads, locks and nameless temporary
// files are left to SQLite's own. It serves one connection, which it must outlive.
class SqliteFiles {
 public:
  explicit SqliteFiles(FileSystem& files);
  ~SqliteFiles();
  SqliteFiles(const SqliteFiles&) = delete;
  SqliteFiles& operator=(const SqliteFiles&) = delete;

  // For sqlite3_open_v2.
  const char* name() const { return name_.c_str(); }
  // The first error of the FileSystem since the last call, which SQLite's codes cannot carry.
  absl::Status TakeError() { return std::exchange(error_, absl::OkStatus()); }

 private:
  struct File;

  static int Open(sqlite3_vfs* vfs, const char* path, sqlite3_file* file, int flags, int* granted);
  static int Delete(sqlite3_vfs* vfs, const char* path, int sync_directory);
  int Report(const absl::Status& status, int code);

  // SQLite's own functions get this one too, and expect their own data in it.
  struct Vfs : sqlite3_vfs {
    SqliteFiles* owner;
  };

  FileSystem& files_;
  sqlite3_vfs* const native_;
  const std::string name_;
  Vfs vfs_;
  absl::Status error_;
};

}  // namespace mixsense

#endif  // SERVER_STORE_SQLITE_FILES_H_
