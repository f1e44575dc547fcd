#ifndef SERVER_APP_RUN_SERVER_H_
#define SERVER_APP_RUN_SERVER_H_

#include <functional>

#include "server/launcher/monitor_wrapper.h"
#include "server/store/file_system.h"

namespace mixsense {

// The whole of mixsense-server: serves until SIGTERM or SIGINT, and returns the exit status.
int RunServer(int argc, char** argv, FileSystem& files,
              const MonitorWrapper& wrap_monitor = std::identity());

}  // namespace mixsense

#endif  // SERVER_APP_RUN_SERVER_H_
