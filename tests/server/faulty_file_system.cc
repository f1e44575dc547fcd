#include "tests/server/faulty_file_system.h"

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <utility>
#include <vector>

#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

class FaultyFile : public WritableFile {
 public:
  FaultyFile(const FaultyFileSystem& faults, std::string path, std::unique_ptr<WritableFile> real)
      : faults_(faults), path_(std::move(path)), real_(std::move(real)) {}

  absl::StatusOr<int64_t> WriteSome(int64_t offset,
                                    absl::Span<const absl::string_view> pieces) override {
    const absl::MutexLock lock(&mutex_);
    std::string bytes = absl::StrJoin(pieces, "");
    if (faults_.IsOn("short_writes")) bytes.resize(std::min<size_t>(bytes.size(), 1000));
    if (faults_.IsOn("full")) {
      if (std::exchange(filled_, !filled_)) return FileError(ENOSPC, "write", path_);
      bytes.resize((bytes.size() + 1) / 2);
    }
    if (!faults_.IsOn("volatile") && !faults_.IsOn("failing_sync")) {
      return real_->WriteSome(offset, {bytes});
    }
    // This write replaces the end of an earlier one, such as zeros that were written ahead.
    if (auto earlier = unsynced_.lower_bound(offset); earlier != unsynced_.begin()) {
      --earlier;
      earlier->second.resize(std::min<size_t>(earlier->second.size(), offset - earlier->first));
    }
    return std::ssize(unsynced_[offset] = std::move(bytes));
  }

  absl::Status Sync() override {
    while (faults_.IsOn("slow_sync")) absl::SleepFor(absl::Milliseconds(1));
    mutex_.Lock();
    const std::map<int64_t, std::string> writes = std::exchange(unsynced_, {});
    mutex_.Unlock();
    if (faults_.IsOn("failing_sync")) return FileError(EIO, "sync", path_);
    for (auto write = writes.rbegin(); write != writes.rend(); ++write) {
      const auto& [offset, bytes] = *write;
      const size_t half = offset == 0 ? 0 : bytes.size() / 2;  // A header lies within one sector.
      RETURN_IF_ERROR(real_->Write(offset + half, {absl::string_view(bytes).substr(half)}));
      absl::SleepFor(absl::Microseconds(100));  // Widens the chance of a cut in between.
      RETURN_IF_ERROR(real_->Write(offset, {absl::string_view(bytes).substr(0, half)}));
    }
    return real_->Sync();
  }

  absl::Status Truncate(int64_t size) override {
    const absl::MutexLock lock(&mutex_);
    unsynced_.erase(unsynced_.lower_bound(size), unsynced_.end());
    return real_->Truncate(size);
  }

 private:
  const FaultyFileSystem& faults_;
  const std::string path_;
  const std::unique_ptr<WritableFile> real_;
  absl::Mutex mutex_;
  std::map<int64_t, std::string> unsynced_ ABSL_GUARDED_BY(mutex_);  // By offset.
  bool filled_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace

absl::StatusOr<std::unique_ptr<WritableFile>> FaultyFileSystem::Open(const std::string& path) {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(std::unique_ptr<WritableFile> real,
                   PosixFileSystem().Open(old_names_.contains(path) ? old_names_[path] : path));
  return std::make_unique<FaultyFile>(*this, path, std::move(real));
}

absl::Status FaultyFileSystem::Rename(const std::string& from, const std::string& to) {
  if (!IsOn("volatile")) return PosixFileSystem().Rename(from, to);
  const absl::MutexLock lock(&mutex_);
  old_names_[to] = from;
  return absl::OkStatus();
}

absl::Status FaultyFileSystem::SyncDirectory(const std::string& path) {
  while (IsOn("slow_sync")) absl::SleepFor(absl::Milliseconds(1));
  const absl::MutexLock lock(&mutex_);
  absl::Status status;
  std::erase_if(old_names_, [&](const auto& names) {
    if (std::filesystem::path(names.first).parent_path() != path) return false;
    status.Update(PosixFileSystem().Rename(names.second, names.first));
    return true;
  });
  RETURN_IF_ERROR(status);
  return PosixFileSystem().SyncDirectory(path);
}

}  // namespace mixsense
