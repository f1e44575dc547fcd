#ifndef SERVER_APP_SECRET_FILES_H_
#define SERVER_APP_SECRET_FILES_H_

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/app/flags.h"
#include "server/rpc/secrets.h"

namespace mixsense {

// Keeps `Secrets` in step with the files and variables that the flags name. Tokens and certificates
// are replaced apart, each whole or not at all. Not thread-safe.
class SecretFiles {
 public:
  // InvalidArgument if a secret is unusable.
  static absl::StatusOr<std::unique_ptr<SecretFiles>> Load(const ServerFlags& flags);

  const Secrets& secrets() const { return secrets_; }

  // Both log what they did. After a failure, the old secrets stay in force.
  void Reload();
  // Only what has changed and then stayed the same since the last call, so that a file is not taken
  // while it is being written.
  void ReloadIfChanged();

 private:
  using Texts = std::vector<std::string>;
  // Files that are replaced together.
  struct Group {
    std::string what;
    std::vector<std::string> paths;  // Empty for a flag that is not given.
    absl::Status (SecretFiles::*apply)(const Texts&);
    absl::StatusOr<Texts> seen = Texts();   // At the last look.
    absl::StatusOr<Texts> tried = Texts();  // At the last try to put them in force.
  };

  explicit SecretFiles(const ServerFlags& flags) : flags_(flags) {}

  absl::StatusOr<std::string> Read(const std::string& path);
  absl::StatusOr<Texts> Read(const Group& group);
  absl::Status Apply(Group& group);
  void ApplyAndLog(Group& group);
  absl::Status ApplyTokens(const Texts& texts);
  absl::Status ApplyTls(const Texts& texts);

  const ServerFlags& flags_;
  std::vector<Group> groups_;
  std::map<std::string, std::string> pipes_;  // By path. Each can be read only once.
  bool loaded_ = false;
  Secrets secrets_;
};

}  // namespace mixsense

#endif  // SERVER_APP_SECRET_FILES_H_
