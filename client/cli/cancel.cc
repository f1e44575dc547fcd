// mixsense cancel
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/json.h"
#include "proto/names.h"

namespace mixsense {
namespace {

class CancelCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("cancel", "Stop a job; the last estimate stays",
                   {"mixsense cancel 7", "mixsense cancel scans"});
    flags.Positional("JOB", "A job's number, or a dataset to stop all of its jobs", target_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    ASSIGN_OR_RETURN(const std::vector<std::string> names, JobNames(client));
    if (names.empty()) Print(InQuotes(target_) + " has no unfinished job.\n");
    for (const std::string& name : names) RETURN_IF_ERROR(client.CancelJob(name).status());
    for (const std::string& name : names) {
      ASSIGN_OR_RETURN(const v1::Job job, client.WaitJob(name));
      ASSIGN_OR_RETURN(const JobKey key, ParseJobName(job.name()));
      Print(absl::StrCat("Job ", key.number, ": ", Word(*v1::JobState_descriptor(), job.state()),
                         "\n"));
    }
    return ExitStatus::kDone;
  }

  absl::StatusOr<std::vector<std::string>> JobNames(const Client& client) const {
    if (absl::StrContains(target_, "/jobs/")) return std::vector{target_};
    if (int64_t number = 0; absl::SimpleAtoi(target_, &number)) {
      return std::vector{JobName({std::string(kAnyDataset), number})};
    }
    ASSIGN_OR_RETURN(const std::vector<v1::Job> jobs, client.ListJobs(target_));
    std::vector<std::string> names;
    for (const v1::Job& job : jobs) {
      if (!job.done()) names.push_back(job.name());
    }
    return names;
  }

  std::string target_;
};

}  // namespace

std::unique_ptr<Command> MakeCancel() { return std::make_unique<CancelCommand>(); }

}  // namespace mixsense
