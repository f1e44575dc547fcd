// mixsense create
#include "absl/strings/str_cat.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/arrays.h"

namespace mixsense {
namespace {

class CreateCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("create", "Create a dataset on a server",
                   {"mixsense create scans --shape 120x120",
                    "mixsense create live --shape 40x40 --rank 2 --window 100000"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Value("--shape", "N1xN2", "The size of each matrix", ParseShape, shape_).Required();
    flags.Call("--kind", "KIND", "What a design is made of. Default: dense", ParseDesignKind,
               [&](DesignKind kind) { settings_.set_kind(ToProto(kind)); });
    AddPolicyFlags(flags, settings_, fields_);
    AddModelFlags(flags, *settings_.mutable_options());
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    *settings_.mutable_shape() = ToProto(shape_);
    RETURN_IF_ERROR(client.CreateDataset(name_, settings_).status());
    Print(absl::StrCat("Created ", InQuotes(name_), " for ", ToString(shape_), " designs.\n"));
    return ExitStatus::kDone;
  }

  std::string name_;
  Shape shape_;
  v1::Dataset settings_;
  std::vector<std::string> fields_;
};

}  // namespace

std::unique_ptr<Command> MakeCreate() { return std::make_unique<CreateCommand>(); }

}  // namespace mixsense
