#ifndef SERVER_LAUNCHER_CHILD_PROCESS_H_
#define SERVER_LAUNCHER_CHILD_PROCESS_H_

#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/samples/monitor.h"

namespace mixsense {

// Runs a command to its end in a process group of its own, of which nothing is left afterwards.
// Returns its exit status, or 128 plus the signal that ended it. `on_line` gets each line of its
// output and its errors. It inherits no file, and no MIXSENSE_ variable, since those hold tokens.
//
// Its standard input is a lifeline: one byte, and then the end of the file once the monitor cancels
// or this process dies. Cancelling also sends SIGTERM, and soon SIGKILL.
absl::StatusOr<int> RunChildProcess(std::vector<std::string> command, const Monitor& monitor,
                                    absl::FunctionRef<void(absl::string_view)> on_line);

}  // namespace mixsense

#endif  // SERVER_LAUNCHER_CHILD_PROCESS_H_
