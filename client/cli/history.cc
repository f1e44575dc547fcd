// mixsense history
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/model/summary.h"
#include "proto/json.h"

namespace mixsense {
namespace {

class HistoryCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("history", "List the versions of an estimate that the server keeps",
                   {"mixsense history live", "mixsense get live --version 7"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Switch("--json", "Print JSON", json_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    ASSIGN_OR_RETURN(const std::vector<v1::Estimate> estimates, client.ListEstimates(name_));
    std::string lines;
    for (const v1::Estimate& estimate : estimates) lines += VersionLine(estimate);
    Print(json_ ? JsonList(estimates) : lines);
    return ExitStatus::kDone;
  }

  std::string name_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeHistory() { return std::make_unique<HistoryCommand>(); }

}  // namespace mixsense
