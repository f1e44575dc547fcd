#ifndef SERVER_APP_RUN_SERVER_H_
#define SERVER_APP_RUN_SERVER_H_

#include "server/store/file_system.h"

namespace mixsense {

// The whole of mixsense-server: serves until SIGTERM or SIGINT, and returns the exit status.
int RunServer(int argc, char** argv, FileSystem& files);

}  // namespace mixsense

#endif  // SERVER_APP_RUN_SERVER_H_
