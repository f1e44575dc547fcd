// mixsense update
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/estimates.h"

namespace mixsense {
namespace {

class UpdateCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe(
        "update", "Change a dataset's window, refresh or default model options",
        {"mixsense update live --window-age 24h", "mixsense update scans --refresh off"});
    flags.Positional("NAME", kDatasetHelp, name_);
    AddPolicyFlags(flags, settings_, fields_);
    flags.Switch("--reset-model", "Drop the model options given earlier", reset_model_);
    AddModelFlags(flags, options_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    if (reset_model_ || options_.ByteSizeLong() > 0) {
      ASSIGN_OR_RETURN(const v1::Dataset present, client.GetDataset(name_));
      *settings_.mutable_options() = reset_model_ ? options_ : Overlay(present.options(), options_);
      fields_.emplace_back("options");
    }
    if (fields_.empty()) {
      return absl::InvalidArgumentError("there is nothing to change. See mixsense update --help.");
    }
    RETURN_IF_ERROR(client.UpdateDataset(name_, settings_, fields_).status());
    Print("Updated " + InQuotes(name_) + ".\n");
    return ExitStatus::kDone;
  }

  std::string name_;
  v1::Dataset settings_;
  std::vector<std::string> fields_;
  v1::ModelOptions options_;
  bool reset_model_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeUpdate() { return std::make_unique<UpdateCommand>(); }

}  // namespace mixsense
