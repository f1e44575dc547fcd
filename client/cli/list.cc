// mixsense list
#include "absl/strings/str_cat.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/arrays.h"
#include "proto/json.h"
#include "proto/names.h"

namespace mixsense {
namespace {

class ListCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("list", "List a server's datasets", {"mixsense list --server 127.0.0.1:50051"});
    flags.Switch("--json", "Print JSON", json_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    ASSIGN_OR_RETURN(const std::vector<v1::Dataset> datasets, client.ListDatasets());
    std::vector<std::vector<std::string>> rows = {
        {"name", "shape", "kind", "sample_count", "disk_bytes", "estimate_version"}};
    for (const v1::Dataset& dataset : datasets) {
      ASSIGN_OR_RETURN(const std::string name, ParseDatasetName(dataset.name()));
      rows.push_back({name, ToString(FromProto(dataset.shape())),
                      Word(*v1::DesignKind_descriptor(), dataset.kind()),
                      absl::StrCat(dataset.sample_count()), absl::StrCat(dataset.disk_bytes()),
                      absl::StrCat(dataset.estimate_version()), dataset.fault()});
    }
    Print(json_ ? JsonList(datasets) : Tabulate(rows));
    return ExitStatus::kDone;
  }

  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeList() { return std::make_unique<ListCommand>(); }

}  // namespace mixsense
