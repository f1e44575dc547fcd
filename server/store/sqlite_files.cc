#include "server/store/sqlite_files.h"

#include <cstdint>
#include <filesystem>
#include <memory>
#include <new>

#include "absl/strings/str_cat.h"

namespace mixsense {

// It lies in memory that SQLite provides, and SQLite's own file follows it there.
struct SqliteFiles::File : sqlite3_file {
  SqliteFiles* owner = nullptr;
  std::unique_ptr<WritableFile> writer;
  std::string unsynced_directory;  // A file's first sync also makes its name durable.

  sqlite3_file* native() { return reinterpret_cast<sqlite3_file*>(this + 1); }

  template <auto kMethod, typename... Arguments>
  static int Native(sqlite3_file* file, Arguments... arguments) {
    sqlite3_file* const native = static_cast<File*>(file)->native();
    return (native->pMethods->*kMethod)(native, arguments...);
  }

  static int Close(sqlite3_file* file) {
    const int code = Native<&sqlite3_io_methods::xClose>(file);
    std::destroy_at(static_cast<File*>(file));
    return code;
  }

  static int Write(sqlite3_file* file, const void* data, int size, sqlite3_int64 offset) {
    const File& self = *static_cast<File*>(file);
    const absl::string_view bytes(static_cast<const char*>(data), size);
    return self.owner->Report(self.writer->Write(offset, {bytes}), SQLITE_IOERR_WRITE);
  }

  static int Truncate(sqlite3_file* file, sqlite3_int64 size) {
    const File& self = *static_cast<File*>(file);
    return self.owner->Report(self.writer->Truncate(size), SQLITE_IOERR_TRUNCATE);
  }

  static int Sync(sqlite3_file* file, int /*flags*/) {
    File& self = *static_cast<File*>(file);
    absl::Status status = self.writer->Sync();
    if (status.ok() && !self.unsynced_directory.empty()) {
      status = self.owner->files_.SyncDirectory(self.unsynced_directory);
      if (status.ok()) self.unsynced_directory.clear();
    }
    return self.owner->Report(status, SQLITE_IOERR_FSYNC);
  }

  static const sqlite3_io_methods* Methods() {
    using M = sqlite3_io_methods;
    static const M kMethods = [] {
      M methods = {};
      methods.iVersion = 1;  // Without shared memory and mappings.
      methods.xClose = &Close;
      methods.xWrite = &Write;
      methods.xTruncate = &Truncate;
      methods.xSync = &Sync;
      methods.xFileControl = [](sqlite3_file*, int, void*) { return SQLITE_NOTFOUND; };
      methods.xRead = &Native<&M::xRead, void*, int, sqlite3_int64>;
      methods.xFileSize = &Native<&M::xFileSize, sqlite3_int64*>;
      methods.xLock = &Native<&M::xLock, int>;
      methods.xUnlock = &Native<&M::xUnlock, int>;
      methods.xCheckReservedLock = &Native<&M::xCheckReservedLock, int*>;
      methods.xSectorSize = &Native<&M::xSectorSize>;
      methods.xDeviceCharacteristics = &Native<&M::xDeviceCharacteristics>;
      return methods;
    }();
    return &kMethods;
  }
};

SqliteFiles::SqliteFiles(FileSystem& files)
    : files_(files),
      native_(sqlite3_vfs_find("unix")),
      name_(absl::StrCat("mixsense-", reinterpret_cast<uintptr_t>(this))),
      vfs_{*native_, this} {
  vfs_.zName = name_.c_str();
  vfs_.szOsFile += sizeof(File);
  vfs_.xOpen = &Open;
  vfs_.xDelete = &Delete;
  sqlite3_vfs_register(&vfs_, 0);
}

SqliteFiles::~SqliteFiles() { sqlite3_vfs_unregister(&vfs_); }

int SqliteFiles::Report(const absl::Status& status, int code) {
  error_.Update(status);
  return status.ok() ? SQLITE_OK : code;
}

int SqliteFiles::Open(sqlite3_vfs* vfs, const char* path, sqlite3_file* file, int flags,
                      int* granted) {
  SqliteFiles& self = *static_cast<Vfs*>(vfs)->owner;
  if (path == nullptr || (flags & SQLITE_OPEN_READONLY) != 0) {
    return self.native_->xOpen(self.native_, path, file, flags, granted);
  }
  file->pMethods = nullptr;
  absl::StatusOr<std::unique_ptr<WritableFile>> writer = self.files_.Open(path);
  if (!writer.ok()) return self.Report(writer.status(), SQLITE_CANTOPEN);
  File* const opened = new (file) File();
  const int code = self.native_->xOpen(self.native_, path, opened->native(),
                                       flags & ~SQLITE_OPEN_EXCLUSIVE, granted);
  if (code != SQLITE_OK) {
    std::destroy_at(opened);
    file->pMethods = nullptr;
    return code;
  }
  opened->pMethods = File::Methods();
  opened->owner = &self;
  opened->writer = *std::move(writer);
  opened->unsynced_directory = std::filesystem::path(path).parent_path();
  return SQLITE_OK;
}

int SqliteFiles::Delete(sqlite3_vfs* vfs, const char* path, int /*sync_directory*/) {
  SqliteFiles& self = *static_cast<Vfs*>(vfs)->owner;
  absl::Status status = self.files_.RemoveAll(path);
  if (status.ok()) status = self.files_.SyncDirectory(std::filesystem::path(path).parent_path());
  return self.Report(status, SQLITE_IOERR_DELETE);
}

}  // namespace mixsense
