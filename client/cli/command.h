// What every command of `mixsense` is made of.
#ifndef CLIENT_CLI_COMMAND_H_
#define CLIENT_CLI_COMMAND_H_

#include <memory>

#include "absl/status/statusor.h"
#include "client/cli/flags.h"

namespace mixsense {

enum class ExitStatus { kDone = 0, kFailed = 1, kBadInput = 2, kUntrusted = 3 };

class Command {
 public:
  virtual ~Command() = default;

  // Names the command, and binds its flags to members.
  virtual void Declare(Flags& flags) = 0;
  // An error's message is printed as the command's one line of complaint.
  virtual absl::StatusOr<ExitStatus> Run() = 0;
};

std::unique_ptr<Command> MakeSimulate();
std::unique_ptr<Command> MakeFit();
std::unique_ptr<Command> MakePredict();
std::unique_ptr<Command> MakeCreate();
std::unique_ptr<Command> MakeUpdate();
std::unique_ptr<Command> MakeIngest();
std::unique_ptr<Command> MakeRetract();
std::unique_ptr<Command> MakeRefine();
std::unique_ptr<Command> MakeGet();
std::unique_ptr<Command> MakeWatch();
std::unique_ptr<Command> MakeHistory();
std::unique_ptr<Command> MakeDescribe();
std::unique_ptr<Command> MakeList();
std::unique_ptr<Command> MakeJobs();
std::unique_ptr<Command> MakeCancel();
std::unique_ptr<Command> MakeExport();
std::unique_ptr<Command> MakeBackup();
std::unique_ptr<Command> MakeDelete();

}  // namespace mixsense

#endif  // CLIENT_CLI_COMMAND_H_
