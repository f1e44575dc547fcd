// mixsense-server on a FaultyFileSystem, whose switches lie in the folder $FAULT_SWITCHES. If
// $VOLATILE_FOLDER is set, SIGPWR cuts the power to that folder and ends the process.
//
// One more switch, held_fit, holds a Refine's fit at its first report of a loss, until the switch
// goes off or the fit is cancelled. Under a launcher it holds rank 0.
#include <pthread.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <functional>
#include <thread>

#include "absl/time/clock.h"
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

Monitor Holding(const FaultyFileSystem& faults, const Monitor& monitor) {
  const auto report = [&faults, monitor](const Progress& progress) {
    monitor.Report(progress);
    while (progress.loss && faults.IsOn("held_fit") && !monitor.IsCancelled()) {
      absl::SleepFor(absl::Milliseconds(10));
      monitor.Report(progress);  // A rank drops a report that closely follows another.
    }
  };
  return {.on_progress = report, .cancelled = monitor.cancelled};
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  const char* const switches = std::getenv("FAULT_SWITCHES");
  mixsense::FaultyFileSystem files(mixsense::Disk(), switches == nullptr ? "." : switches);
  return mixsense::RunServer(argc, argv, files,
                             std::bind_front(&mixsense::Holding, std::cref(files)));
}
