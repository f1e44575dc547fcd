// mixsense refine
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/result.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "proto/names.h"

namespace mixsense {
namespace {

void ShowJobProgress(const v1::Job& job) {
  if (job.state() == v1::JOB_STATE_QUEUED) return ShowProgress("Waiting for other jobs");
  ShowFitProgress(job.stage(), job.iteration(),
                  job.has_loss() ? std::optional(job.loss()) : std::nullopt);
}

class RefineCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe(
        "refine", "Fit all of a dataset's samples on the server",
        {"mixsense refine scans", "mixsense refine scans --method paper --rank 2,2,2 --detach"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Switch("--detach", "Print the job's number and do not wait", detach_);
    result_.Declare(flags);
    AddModelFlags(flags, options_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    if (detach_ && !result_.folder().empty()) {
      return absl::InvalidArgumentError(
          "--detach leaves nothing for --out. Use mixsense get later.");
    }
    const absl::Time start = absl::Now();
    RETURN_IF_ERROR(result_.Prepare());
    ASSIGN_OR_RETURN(const v1::Job queued, client.Refine(name_, options_));
    ASSIGN_OR_RETURN(const JobKey key, ParseJobName(queued.name()));
    if (detach_) {
      Print(absl::StrCat(key.number, "\n"));
      return ExitStatus::kDone;
    }
    CatchInterrupts();
    const absl::StatusOr<v1::Job> job = client.WaitJob(queued.name(), ShowJobProgress);
    if (Interrupted()) {
      return absl::CancelledError(absl::StrCat(
          "interrupted. Job ", key.number, " goes on; to stop it: mixsense cancel ", key.number));
    }
    RETURN_IF_ERROR(job.status());
    if (job->state() != v1::JOB_STATE_SUCCEEDED) {
      const bool failed = job->state() == v1::JOB_STATE_FAILED;
      return absl::Status(
          static_cast<absl::StatusCode>(std::max(job->error().code(), 1)),
          absl::StrCat("job ", key.number,
                       failed ? " failed: " + job->error().message() : " was cancelled."));
    }
    Remark("Refined in " + TimeSince(start) + ".");
    ASSIGN_OR_RETURN(const Model model, FetchModel(client, name_, job->estimate_version()));
    return result_.Deliver(model);
  }

  std::string name_;
  bool detach_ = false;
  ResultFlags result_;
  v1::ModelOptions options_;
};

}  // namespace

std::unique_ptr<Command> MakeRefine() { return std::make_unique<RefineCommand>(); }

}  // namespace mixsense
