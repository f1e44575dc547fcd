// mixsense jobs
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/json.h"
#include "proto/names.h"

namespace mixsense {
namespace {

std::string JobDetail(const v1::Job& job) {
  if (job.has_error()) return job.error().message();
  if (job.done()) return absl::StrCat("version ", job.estimate_version());
  if (job.stage().empty()) return "";
  return absl::StrCat(job.stage(), ", step ", job.iteration(),
                      job.has_loss() ? absl::StrFormat(", loss %.3g", job.loss()) : "");
}

class JobsCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("jobs", "List refinement jobs, newest first",
                   {"mixsense jobs", "mixsense jobs scans"});
    flags.Positional("NAME", "A dataset. Default: all", name_).required = false;
    flags.Switch("--json", "Print JSON", json_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    ASSIGN_OR_RETURN(const std::vector<v1::Job> jobs, client.ListJobs(name_));
    std::vector<std::vector<std::string>> rows = {{"job", "dataset", "state", "create_time"}};
    for (const v1::Job& job : jobs) {
      ASSIGN_OR_RETURN(const JobKey key, ParseJobName(job.name()));
      rows.push_back({absl::StrCat(key.number), key.dataset_id,
                      Word(*v1::JobState_descriptor(), job.state()), TimeText(job.create_time()),
                      JobDetail(job)});
    }
    Print(json_ ? JsonList(jobs) : Tabulate(rows));
    return ExitStatus::kDone;
  }

  std::string name_{kAnyDataset};
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeJobs() { return std::make_unique<JobsCommand>(); }

}  // namespace mixsense
