// mixsense delete
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

class DeleteCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("delete", "Remove a dataset with its samples and estimates, for good",
                   {"mixsense delete scans"});
    flags.Positional("NAME", kDatasetHelp, name_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    RETURN_IF_ERROR(client.DeleteDataset(name_));
    Print("Deleted " + InQuotes(name_) + ".\n");
    return ExitStatus::kDone;
  }

  std::string name_;
};

}  // namespace

std::unique_ptr<Command> MakeDelete() { return std::make_unique<DeleteCommand>(); }

}  // namespace mixsense
