#ifndef SERVER_LAUNCHER_RANK_H_
#define SERVER_LAUNCHER_RANK_H_

#include <string>

#include "server/launcher/monitor_wrapper.h"

namespace mixsense {

// The life of one of the processes that Launcher starts: it takes its part in the fit that `folder`
// describes. It ends at once if the server or the launcher is gone. Returns the exit status.
int RunRank(const std::string& folder, const MonitorWrapper& wrap_monitor);

}  // namespace mixsense

#endif  // SERVER_LAUNCHER_RANK_H_
