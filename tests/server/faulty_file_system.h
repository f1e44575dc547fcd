#ifndef TESTS_SERVER_FAULTY_FILE_SYSTEM_H_
#define TESTS_SERVER_FAULTY_FILE_SYSTEM_H_

#include <memory>
#include <string>
#include <utility>

#include "server/store/file_system.h"

namespace mixsense {

// Another file system, with the faults that are switched on by empty files in `switches`:
//   full          a write stores half of its bytes, and the next fails as on a full disk
//   short_writes  each write stores at most 1000 bytes
//   failing_sync  a file's sync fails; what it should have saved stays readable
//   slow_sync     a sync of samples first waits for as long as the switch is on
class FaultyFileSystem : public FileSystem {
 public:
  FaultyFileSystem(FileSystem& files, std::string switches)
      : files_(files), switches_(std::move(switches)) {}

  absl::StatusOr<std::unique_ptr<WritableFile>> Open(const std::string& path) override;
  absl::Status SyncDirectory(const std::string& path) override;
  absl::Status Rename(const std::string& from, const std::string& to) override {
    return files_.Rename(from, to);
  }
  absl::Status Link(const std::string& from, const std::string& to) override {
    return files_.Link(from, to);
  }
  absl::Status Remove(const std::string& path) override { return files_.Remove(path); }
  absl::Status CreateDirectory(const std::string& path) override {
    return files_.CreateDirectory(path);
  }

  bool IsOn(const std::string& fault) const { return Exists(switches_ + "/" + fault); }
  void WaitToSync(const std::string& path) const;

 private:
  FileSystem& files_;
  const std::string switches_;
};

}  // namespace mixsense

#endif  // TESTS_SERVER_FAULTY_FILE_SYSTEM_H_
