// Every change that the server makes on disk goes through FileSystem, so that tests can inject
// faults. A full disk is ResourceExhausted; errors name the path.
#ifndef SERVER_STORE_FILE_SYSTEM_H_
#define SERVER_STORE_FILE_SYSTEM_H_

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"

namespace mixsense {

// Thread-safe.
class WritableFile {
 public:
  virtual ~WritableFile() = default;

  // Writes the start of the joined pieces, at least one byte, and returns how many.
  virtual absl::StatusOr<int64_t> WriteSome(int64_t offset,
                                            absl::Span<const absl::string_view> pieces) = 0;
  // After a failure, nothing written since the last success can be trusted, even if a later call
  // succeeds: the kernel may have dropped the pages.
  virtual absl::Status Sync() = 0;
  virtual absl::Status Truncate(int64_t size) = 0;

  // Writes all the pieces. A failure may leave some of them written.
  absl::Status Write(int64_t offset, std::vector<absl::string_view> pieces);
};

// Thread-safe. A new, renamed or removed name is durable only once its directory is synced.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  // Creates the file if there is none, and keeps its contents if there is.
  virtual absl::StatusOr<std::unique_ptr<WritableFile>> Open(const std::string& path) = 0;
  virtual absl::Status Rename(const std::string& from, const std::string& to) = 0;
  // Gives the file a second name.
  virtual absl::Status Link(const std::string& from, const std::string& to) = 0;
  // Removes a file or an empty directory.
  virtual absl::Status Remove(const std::string& path) = 0;
  virtual absl::Status CreateDirectory(const std::string& path) = 0;
  virtual absl::Status SyncDirectory(const std::string& path) = 0;

  // Makes the directory and its missing parents, durably.
  absl::Status CreateDirectories(const std::string& path);
  // Removes a file, or a directory with all in it. It is no error if there is none.
  absl::Status RemoveAll(const std::string& path);
  // Gives `path` these contents, whole or not at all. Its directory is left to be synced.
  absl::Status WriteWhole(const std::string& path, std::vector<absl::string_view> pieces);
};

FileSystem& PosixFileSystem();

// The ending of what is still being written; such a file can be removed after a crash.
inline constexpr absl::string_view kPartialSuffix = ".partial";

// "cannot ACTION PATH: reason" for an errno value.
absl::Status FileError(int error_number, absl::string_view action, absl::string_view path);
bool Exists(const std::string& path);
// The names in a directory, sorted.
absl::StatusOr<std::vector<std::string>> ListDirectory(const std::string& path);

// An open file or directory.
class FileDescriptor {
 public:
  static absl::StatusOr<FileDescriptor> Open(const std::string& path, int flags);
  FileDescriptor(FileDescriptor&& other) noexcept;
  ~FileDescriptor();

  int get() const { return descriptor_; }

 private:
  explicit FileDescriptor(int descriptor) : descriptor_(descriptor) {}

  int descriptor_;
};

}  // namespace mixsense

#endif  // SERVER_STORE_FILE_SYSTEM_H_
