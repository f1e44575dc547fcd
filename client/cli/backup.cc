// mixsense backup
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

class BackupCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("backup", "Copy every dataset into the server's --backup-dir, while it serves",
                   {"mixsense backup", "mixsense backup before-upgrade"});
    flags.Positional("NAME", "The copy's folder. Default: the time, in UTC", name_).required =
        false;
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    if (name_.empty()) name_ = absl::FormatTime("%Y%m%d-%H%M%S", absl::Now(), absl::UTCTimeZone());
    ASSIGN_OR_RETURN(const v1::BackupResponse backup, client.Backup(name_));
    Print(absl::StrCat("Copied ", Counted(backup.dataset_count(), "dataset"), " with ",
                       Counted(backup.sample_count(), "sample"), " to ", backup.path(),
                       " on the server. To restore, start a server with that as --data-dir.\n"));
    for (const std::string& skipped : backup.skipped()) Warn("Left out of the copy: " + skipped);
    return backup.skipped().empty() ? ExitStatus::kDone : ExitStatus::kFailed;
  }

  std::string name_;
};

}  // namespace

std::unique_ptr<Command> MakeBackup() { return std::make_unique<BackupCommand>(); }

}  // namespace mixsense
