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
    flags.Value("--kind", "KIND", kKindHelp, ParseDesignKind, kind_);
    AddPolicyFlags(flags, settings_, fields_);
    AddModelFlags(flags, *settings_.mutable_options());
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    *settings_.mutable_shape() = ToProto(shape_);
    settings_.set_kind(ToProto(kind_));
    RETURN_IF_ERROR(client.CreateDataset(name_, settings_).status());
    Print(absl::StrCat("Created ", InQuotes(name_), " for ", ToString(shape_), " ", ToString(kind_),
                       " designs.\n"));
    return ExitStatus::kDone;
  }

  std::string name_;
  Shape shape_;
  DesignKind kind_ = DesignKind::kDense;
  v1::Dataset settings_;
  std::vector<std::string> fields_;
};

}  // namespace

std::unique_ptr<Command> MakeCreate() { return std::make_unique<CreateCommand>(); }

}  // namespace mixsense
