#include "server/store/file_system.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

class PosixFile : public WritableFile {
 public:
  PosixFile(FileDescriptor file, std::string path)
      : file_(std::move(file)), path_(std::move(path)) {}

  absl::StatusOr<int64_t> WriteSome(int64_t offset,
                                    absl::Span<const absl::string_view> pieces) override {
    std::vector<iovec> vectors;
    for (const absl::string_view piece : pieces) {
      vectors.push_back({const_cast<char*>(piece.data()), piece.size()});
    }
    ssize_t written = 0;
    do {
      written = pwritev(file_.get(), vectors.data(), std::ssize(vectors), offset);
    } while (written < 0 && errno == EINTR);
    if (written <= 0) return FileError(written == 0 ? EIO : errno, "write", path_);
    return written;
  }

  absl::Status Sync() override {
    return fdatasync(file_.get()) == 0 ? absl::OkStatus() : FileError(errno, "sync", path_);
  }

  absl::Status Truncate(int64_t size) override {
    return ftruncate(file_.get(), size) == 0 ? absl::OkStatus() : FileError(errno, "cut", path_);
  }

 private:
  FileDescriptor file_;
  std::string path_;
};

class Posix : public FileSystem {
 public:
  absl::StatusOr<std::unique_ptr<WritableFile>> Open(const std::string& path) override {
    ASSIGN_OR_RETURN(FileDescriptor file, FileDescriptor::Open(path, O_WRONLY | O_CREAT));
    return std::make_unique<PosixFile>(std::move(file), path);
  }

  absl::Status Rename(const std::string& from, const std::string& to) override {
    return rename(from.c_str(), to.c_str()) == 0 ? absl::OkStatus()
                                                 : FileError(errno, "rename", from);
  }

  absl::Status Link(const std::string& from, const std::string& to) override {
    return link(from.c_str(), to.c_str()) == 0 ? absl::OkStatus() : FileError(errno, "link", to);
  }

  absl::Status Remove(const std::string& path) override {
    return std::remove(path.c_str()) == 0 ? absl::OkStatus() : FileError(errno, "remove", path);
  }

  // Samples are private to the server's user and group.
  absl::Status CreateDirectory(const std::string& path) override {
    if (mkdir(path.c_str(), 0750) == 0 || errno == EEXIST) return absl::OkStatus();
    return FileError(errno, "create", path);
  }

  absl::Status SyncDirectory(const std::string& path) override {
    ASSIGN_OR_RETURN(const FileDescriptor directory,
                     FileDescriptor::Open(path, O_RDONLY | O_DIRECTORY));
    return fsync(directory.get()) == 0 ? absl::OkStatus() : FileError(errno, "sync", path);
  }
};

}  // namespace

absl::Status WritableFile::Write(int64_t offset, std::vector<absl::string_view> pieces) {
  while (true) {
    std::erase_if(pieces, [](absl::string_view piece) { return piece.empty(); });
    if (pieces.empty()) return absl::OkStatus();
    ASSIGN_OR_RETURN(int64_t written, WriteSome(offset, pieces));
    offset += written;
    for (absl::string_view& piece : pieces) {
      const int64_t done = std::min<int64_t>(written, std::ssize(piece));
      piece.remove_prefix(done);
      written -= done;
    }
  }
}

absl::Status FileSystem::CreateDirectories(const std::string& path) {
  if (Exists(path)) {
    // A run that died between making it and syncing its name has left it empty.
    const std::string above = path + "/..";
    std::error_code error;
    const bool may_be_new =
        std::filesystem::is_empty(path, error) && access(above.c_str(), R_OK | W_OK) == 0;
    return may_be_new ? SyncDirectory(above) : absl::OkStatus();
  }
  std::string parent = std::filesystem::path(path).parent_path();
  if (parent.empty()) parent = ".";
  RETURN_IF_ERROR(CreateDirectories(parent));
  RETURN_IF_ERROR(CreateDirectory(path));
  absl::Status synced = SyncDirectory(parent);
  if (!synced.ok()) Remove(path).IgnoreError();  // The next call must not take it for durable.
  return synced;
}

absl::Status FileSystem::RemoveAll(const std::string& path) {
  std::error_code ignored;
  const std::filesystem::file_status found = std::filesystem::symlink_status(path, ignored);
  if (found.type() == std::filesystem::file_type::not_found) return absl::OkStatus();
  if (std::filesystem::is_directory(found)) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, ListDirectory(path));
    for (const std::string& name : names) RETURN_IF_ERROR(RemoveAll(absl::StrCat(path, "/", name)));
  }
  return Remove(path);
}

absl::Status FileSystem::WriteWhole(const std::string& path,
                                    std::vector<absl::string_view> pieces) {
  const std::string partial = absl::StrCat(path, kPartialSuffix);
  ASSIGN_OR_RETURN(const std::unique_ptr<WritableFile> file, Open(partial));
  RETURN_IF_ERROR(file->Truncate(0));
  RETURN_IF_ERROR(file->Write(0, std::move(pieces)));
  RETURN_IF_ERROR(file->Sync());
  return Rename(partial, path);
}

FileSystem& PosixFileSystem() {
  static Posix posix;
  return posix;
}

absl::Status FileError(int error_number, absl::string_view action, absl::string_view path) {
  const std::string text = absl::StrCat("cannot ", action, " ", path, ": ",
                                        std::generic_category().message(error_number), ".");
  if (error_number == ENOSPC || error_number == EDQUOT || error_number == EFBIG) {
    return absl::ResourceExhaustedError(absl::StrCat(text, " Free some space, then try again."));
  }
  return absl::InternalError(text);
}

bool Exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

absl::StatusOr<std::vector<std::string>> ListDirectory(const std::string& path) {
  std::vector<std::string> names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(path, error), end; !error && entry != end;
       entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  if (error) return FileError(error.value(), "list", path);
  std::sort(names.begin(), names.end());
  return names;
}

absl::StatusOr<FileDescriptor> FileDescriptor::Open(const std::string& path, int flags) {
  const int descriptor = open(path.c_str(), flags | O_CLOEXEC, 0640);
  if (descriptor < 0) return FileError(errno, "open", path);
  return FileDescriptor(descriptor);
}

FileDescriptor::FileDescriptor(FileDescriptor&& other) noexcept
    : descriptor_(std::exchange(other.descriptor_, -1)) {}

FileDescriptor::~FileDescriptor() {
  if (descriptor_ >= 0) close(descriptor_);
}

}  // namespace mixsense
