#ifndef TESTS_SERVER_FAULTY_FILE_SYSTEM_H_
#define TESTS_SERVER_FAULTY_FILE_SYSTEM_H_

#include <map>
#include <memory>
#include <string>

#include "absl/synchronization/mutex.h"
#include "server/store/file_system.h"

namespace mixsense {

// The real file system, with the faults that are switched on by empty files in `switches`:
//   full          a write stores half of its bytes, and the next fails as on a full disk
//   short_writes  each write stores at most 1000 bytes
//   failing_sync  a sync fails, and what it should have saved is lost
//   slow_sync     a sync first waits for as long as the switch is on
//   volatile      writes and renames stay in memory until they are synced, and then reach the disk
//                 out of order; so killing the process is a power cut
class FaultyFileSystem : public FileSystem {
 public:
  explicit FaultyFileSystem(std::string switches) : switches_(std::move(switches)) {}

  absl::StatusOr<std::unique_ptr<WritableFile>> Open(const std::string& path) override;
  absl::Status Rename(const std::string& from, const std::string& to) override;
  absl::Status SyncDirectory(const std::string& path) override;

  bool IsOn(const std::string& fault) const { return Exists(switches_ + "/" + fault); }

 private:
  const std::string switches_;
  absl::Mutex mutex_;
  std::map<std::string, std::string> old_names_ ABSL_GUARDED_BY(mutex_);  // By the new name.
};

}  // namespace mixsense

#endif  // TESTS_SERVER_FAULTY_FILE_SYSTEM_H_
