// mixsense-server on a FaultyFileSystem, whose switches lie in the folder $FAULT_SWITCHES.
#include <cstdlib>

#include "server/app/run_server.h"
#include "tests/server/faulty_file_system.h"

int main(int argc, char** argv) {
  const char* const switches = std::getenv("FAULT_SWITCHES");
  mixsense::FaultyFileSystem files(switches == nullptr ? "." : switches);
  return mixsense::RunServer(argc, argv, files);
}
