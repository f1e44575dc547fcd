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

inline constexpr char kInputHelp[] = "A table (CSV, TSV, xlsx, or -), an .npz, or a folder of .npy";
inline constexpr char kKindHelp[] = "What a design is made of: dense (default), rank_one or entry";
inline constexpr char kDatasetHelp[] = "The dataset";

// Sets only the fields whose flags are given, so the others keep a dataset's defaults.
void AddModelFlags(Flags& flags, v1::ModelOptions& options);

void AddTableFlags(Flags& flags, InputOptions& options);

// Makes `options` look for the dataset's columns, where no flag says otherwise.
void ExpectColumns(const v1::Dataset& dataset, InputOptions& options);

// A dataset with the input's design and columns.
v1::Dataset DatasetFor(const Input& input);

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
