// Handing an estimate to the user.
#ifndef CLIENT_CLI_RESULT_H_
#define CLIENT_CLI_RESULT_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/command.h"
#include "client/cpp/client.h"
#include "client/model/model.h"

namespace mixsense {

// Version 0 is the newest.
absl::StatusOr<Model> FetchModel(const Client& client, const std::string& dataset, int64_t version);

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

// "0:600, 900:950", each as --samples takes it. Many are cut short.
std::string RangesText(const std::vector<v1::SampleRange>& ranges);

}  // namespace mixsense

#endif  // CLIENT_CLI_RESULT_H_
