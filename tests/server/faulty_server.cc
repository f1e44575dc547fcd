// mixsense-server on a FaultyFileSystem, whose switches lie in the folder $FAULT_SWITCHES. If
// $VOLATILE_FOLDER is set, SIGPWR cuts the power to that folder and ends the process.
#include <pthread.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <thread>

#include "server/app/run_server.h"
#include "tests/server/faulty_file_system.h"
#include "tests/server/volatile_file_system.h"

namespace mixsense {
namespace {

FileSystem& Disk() {
  const char* const folder = std::getenv("VOLATILE_FOLDER");
  if (folder == nullptr) return PosixFileSystem();
  static auto* const disk = new VolatileFileSystem(folder, getpid());
  // The thread that waits must leave every other signal to the server.
  sigset_t all;
  sigset_t power;
  sigfillset(&all);
  sigemptyset(&power);
  sigaddset(&power, SIGPWR);
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
  std::thread([power] {
    int signal_number = 0;
    sigwait(&power, &signal_number);
    disk->CutPower([] { std::_Exit(EXIT_FAILURE); });
  }).detach();
  pthread_sigmask(SIG_SETMASK, &power, nullptr);
  return *disk;
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  const char* const switches = std::getenv("FAULT_SWITCHES");
  mixsense::FaultyFileSystem files(mixsense::Disk(), switches == nullptr ? "." : switches);
  return mixsense::RunServer(argc, argv, files);
}
