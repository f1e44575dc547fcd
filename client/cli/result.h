// Handing an estimate to the user.
#ifndef CLIENT_CLI_RESULT_H_
#define CLIENT_CLI_RESULT_H_

#include <string>

#include "absl/status/statusor.h"
#include "client/cli/command.h"
#include "client/cli/model.h"

namespace mixsense {

// --out and --json.
class ResultFlags {
 public:
  void Declare(Flags& flags);

  // Empty without --out.
  const std::string& folder() const { return folder_; }
  // Finds a folder that cannot be made before the work is done, not after.
  absl::Status Prepare() const;
  // Writes the folder, then prints the warnings and the summary or the JSON.
  absl::StatusOr<ExitStatus> Deliver(const Model& model) const;

 private:
  std::string folder_;
  bool json_ = false;
};

bool IsTrusted(const v1::Estimate& estimate);

// One line on a version, for lists of them.
std::string VersionLine(const v1::Estimate& estimate);

}  // namespace mixsense

#endif  // CLIENT_CLI_RESULT_H_
