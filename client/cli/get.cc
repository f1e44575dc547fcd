// mixsense get
#include "absl/strings/str_cat.h"
#include "client/cli/result.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"

namespace mixsense {
namespace {

class GetCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("get", "Show or save a dataset's estimate",
                   {"mixsense get scans --out model", "mixsense get scans --json --newer-than 12"});
    flags.Positional("NAME", kDatasetHelp, name_);
    result_.Declare(flags);
    flags.Value("--version", "V", "A version from the history. Default: the newest", ParseLongCount,
                version_);
    flags.Value("--newer-than", "V", "Print and write nothing unless there is a higher version",
                ParseLongCount, newer_than_);
    flags.Text("--dataset-uid", "UID",
               "That version's dataset_uid. A dataset made again since is newer", dataset_uid_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    if (newer_than_ == 0) {
      ASSIGN_OR_RETURN(const Model model, FetchModel(client, name_, version_));
      return result_.Deliver(model);
    }
    if (version_ > 0)
      return absl::InvalidArgumentError("give --version or --newer-than, not both.");
    ASSIGN_OR_RETURN(const auto estimate,
                     client.GetEstimateIfNewer(name_, newer_than_, dataset_uid_));
    if (!estimate) {
      Remark(absl::StrCat("There is no version above ", newer_than_, "."));
      return ExitStatus::kDone;
    }
    ASSIGN_OR_RETURN(const v1::Dataset dataset, client.GetDataset(name_));
    return result_.Deliver({*estimate, dataset});
  }

  std::string name_;
  ResultFlags result_;
  int64_t version_ = 0;
  int64_t newer_than_ = 0;
  std::string dataset_uid_;
};

}  // namespace

std::unique_ptr<Command> MakeGet() { return std::make_unique<GetCommand>(); }

}  // namespace mixsense
