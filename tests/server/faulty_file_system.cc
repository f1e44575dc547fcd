#include "tests/server/faulty_file_system.h"

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <utility>

#include "absl/strings/match.h"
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
    std::string bytes = absl::StrJoin(pieces, "");
    if (faults_.IsOn("short_writes")) bytes.resize(std::min<size_t>(bytes.size(), 1000));
    if (faults_.IsOn("full")) {
      if (++full_writes_ % 2 == 0) return FileError(ENOSPC, "write", path_);
      bytes.resize((bytes.size() + 1) / 2);
    }
    return real_->WriteSome(offset, {bytes});
  }

  absl::Status Sync() override {
    faults_.WaitToSync(path_);
    return faults_.IsOn("failing_sync") ? FileError(EIO, "sync", path_) : real_->Sync();
  }

  absl::Status Truncate(int64_t size) override { return real_->Truncate(size); }

 private:
  const FaultyFileSystem& faults_;
  const std::string path_;
  const std::unique_ptr<WritableFile> real_;
  std::atomic<int> full_writes_ = 0;
};

}  // namespace

absl::StatusOr<std::unique_ptr<WritableFile>> FaultyFileSystem::Open(const std::string& path) {
  ASSIGN_OR_RETURN(std::unique_ptr<WritableFile> real, files_.Open(path));
  return std::make_unique<FaultyFile>(*this, path, std::move(real));
}

void FaultyFileSystem::WaitToSync(const std::string& path) const {
  while (absl::StrContains(path, "/samples/") && IsOn("slow_sync"))
    absl::SleepFor(absl::Milliseconds(1));
}

absl::Status FaultyFileSystem::SyncDirectory(const std::string& path) {
  WaitToSync(path);
  return files_.SyncDirectory(path);
}

}  // namespace mixsense
