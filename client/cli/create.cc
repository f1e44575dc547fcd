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
                    "mixsense create live --shape 40x40 --rank 2 --window 100000",
                    "mixsense create ratings --row user --col film"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Value("--shape", "N1xN2", "The size of each matrix. Entries with names need none",
                ParseShape, shape_);
    flags.Value("--kind", "KIND", kKindHelp, ParseDesignKind, kind_);
    AddPolicyFlags(flags, settings_, fields_);
    AddModelFlags(flags, *settings_.mutable_options());
    flags.group = "Table";
    AddColumnFlags(flags, columns_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    const bool has_sides = !columns_.row.empty() || !columns_.col.empty();
    const DesignKind kind = kind_.value_or(has_sides ? DesignKind::kEntry : DesignKind::kDense);
    if (has_sides && (shape_ || kind != DesignKind::kEntry)) {
      return absl::InvalidArgumentError(
          "--row and --col give entries with names, which take no --shape and no other --kind.");
    }
    if (!shape_ && kind != DesignKind::kEntry) {
      return absl::InvalidArgumentError("--shape is required. See mixsense create --help.");
    }
    if (shape_) *settings_.mutable_shape() = ToProto(*shape_);
    settings_.set_kind(ToProto(kind));
    settings_.set_named(!shape_);
    settings_.set_row_column(columns_.row);
    settings_.set_col_column(columns_.col);
    settings_.set_trials_name(columns_.trials);
    settings_.set_offset_name(columns_.offset);
    settings_.set_counts_name(columns_.counts);
    settings_.mutable_gate_names()->Assign(columns_.gate.begin(), columns_.gate.end());
    RETURN_IF_ERROR(client.CreateDataset(name_, settings_).status());
    Print(absl::StrCat("Created ", InQuotes(name_), " for ", shape_ ? ToString(*shape_) : "named",
                       " ", ToString(kind), " designs.\n"));
    return ExitStatus::kDone;
  }

  std::string name_;
  std::optional<Shape> shape_;
  std::optional<DesignKind> kind_;
  InputOptions columns_;
  v1::Dataset settings_;
  std::vector<std::string> fields_;
};

}  // namespace

std::unique_ptr<Command> MakeCreate() { return std::make_unique<CreateCommand>(); }

}  // namespace mixsense
