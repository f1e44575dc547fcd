// The groups of flags that several commands take.
#ifndef CLIENT_CLI_SHARED_FLAGS_H_
#define CLIENT_CLI_SHARED_FLAGS_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/flags.h"
#include "client/cpp/client.h"
#include "client/formats/input.h"

namespace mixsense {

inline constexpr char kInputHelp[] =
    "A table (CSV, TSV, xlsx, or -), .npz, .mat, .mtx, or a folder of .npy";
inline constexpr char kKindHelp[] = "What a design is made of: dense (default), rank_one or entry";
inline constexpr char kDatasetHelp[] = "The dataset";

// Sets only the fields whose flags are given, so the others keep a dataset's defaults.
void AddModelFlags(Flags& flags, v1::ModelOptions& options);

void AddTableFlags(Flags& flags, InputOptions& options);
// Those of them whose columns a dataset remembers by name.
void AddColumnFlags(Flags& flags, InputOptions& options);

// One of the model flags.
void AddFamilyFlag(Flags& flags, v1::ModelOptions& options);

// A dataset's retention and refresh. Adds the name of each field that it sets to `fields`.
void AddPolicyFlags(Flags& flags, v1::Dataset& dataset, std::vector<std::string>& fields);

class ServerFlags {
 public:
  // Call it last: the flags get a heading of their own.
  void Declare(Flags& flags);
  absl::StatusOr<Client> Connect() const;

 private:
  ClientOptions options_;
  std::string token_file_;
};

}  // namespace mixsense

#endif  // CLIENT_CLI_SHARED_FLAGS_H_
