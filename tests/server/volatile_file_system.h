#ifndef TESTS_SERVER_VOLATILE_FILE_SYSTEM_H_
#define TESTS_SERVER_VOLATILE_FILE_SYSTEM_H_

#include <cstdint>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/synchronization/mutex.h"
#include "server/store/file_system.h"

namespace mixsense {

// A disk that can lose power. The real files under `root` play the kernel's cache, so readers see
// every change at once; what is durable is kept in memory. Paths must be canonical.
class VolatileFileSystem : public FileSystem {
 public:
  // What `root` holds now counts as durable.
  VolatileFileSystem(std::string root, uint64_t seed);

  absl::StatusOr<std::unique_ptr<WritableFile>> Open(const std::string& path) override;
  absl::Status Rename(const std::string& from, const std::string& to) override;
  absl::Status Link(const std::string& from, const std::string& to) override;
  absl::Status Remove(const std::string& path) override;
  absl::Status CreateDirectory(const std::string& path) override;
  absl::Status SyncDirectory(const std::string& path) override;

  // After `calls` more calls, `failures` calls fail. A failed write may store a part. A failed sync
  // saves some of its writes, and the others never reach the disk, though they stay readable.
  void FailAfter(int64_t calls, int64_t failures);
  // After `calls` more calls the process counts as dead: no call has any effect.
  void DieAfter(int64_t calls);
  bool dead() const;
  // Ends the faults and the death.
  void Revive();
  // Kills the process, and leaves in `root` what was synced and a random part of the rest: each
  // sector written, each truncation and each change of a name survives or not, by itself. `then`
  // runs before any other call returns.
  void CutPower(absl::FunctionRef<void()> then = [] {});

  int64_t failed_calls() const;

 private:
  class File;
  struct Node;
  using NodePtr = std::shared_ptr<Node>;
  using Names = std::map<std::string, NodePtr>;  // In a change, null removes the name.
  struct Change {
    int64_t offset = 0;
    std::string bytes;  // Empty for a truncation to `offset`.
  };
  struct Node {
    bool is_directory = false;
    std::string bytes;  // Durable.
    std::vector<Change> writes;
    Names names;
    Names durable_names;
    std::vector<Names> changes;
  };

  static NodePtr Load(const std::string& path);
  // Null outside the root.
  NodePtr Find(const std::string& path) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status NextFault(absl::string_view action, const std::string& path)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Makes the change for real with `change`, and notes that `path` now names `node`.
  absl::Status Name(const std::string& path, const NodePtr& node,
                    absl::FunctionRef<absl::Status()> change) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Makes each pending change durable with this chance, and forgets the others.
  void Persist(Node& node, double chance) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Rebuild(Node& directory, const std::string& path) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::string root_path_;
  mutable absl::Mutex mutex_;
  const NodePtr root_;
  std::mt19937_64 random_ ABSL_GUARDED_BY(mutex_);
  int64_t calls_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t first_failure_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t last_failure_ ABSL_GUARDED_BY(mutex_) = 0;
  int64_t last_call_ ABSL_GUARDED_BY(mutex_) = INT64_MAX;
  int64_t failed_calls_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace mixsense

#endif  // TESTS_SERVER_VOLATILE_FILE_SYSTEM_H_
