// The commands that talk to a server.
#ifndef CLIENT_CLI_SERVER_COMMAND_H_
#define CLIENT_CLI_SERVER_COMMAND_H_

#include <string>

#include "absl/status/statusor.h"
#include "client/cli/command.h"
#include "client/cli/shared_flags.h"

namespace mixsense {

// Adds the server's flags to a command's own, and connects before it runs.
class ServerCommand : public Command {
 public:
  void Declare(Flags& flags) final {
    DeclareOwn(flags);
    server_.Declare(flags);
  }

  absl::StatusOr<ExitStatus> Run() final {
    ASSIGN_OR_RETURN(const Client client, server_.Connect());
    return RunWith(client);
  }

 private:
  virtual void DeclareOwn(Flags& flags) = 0;
  virtual absl::StatusOr<ExitStatus> RunWith(const Client& client) = 0;

  ServerFlags server_;
};

}  // namespace mixsense

#endif  // CLIENT_CLI_SERVER_COMMAND_H_
