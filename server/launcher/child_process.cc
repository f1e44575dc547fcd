#include "server/launcher/child_process.h"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <utility>

#include "absl/strings/match.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "server/store/file_system.h"

namespace mixsense {
namespace {

constexpr int kPollMillis = 20;
// mpirun takes about two seconds to end its ranks, and a stopping server has eight.
constexpr absl::Duration kTimeToEnd = absl::Seconds(5);
constexpr size_t kLongestLine = 4096;

class Pipe {
 public:
  Pipe() = default;
  Pipe(const Pipe&) = delete;
  Pipe& operator=(const Pipe&) = delete;
  ~Pipe() {
    CloseReader();
    CloseWriter();
  }

  bool Open() { return pipe2(ends_.data(), O_CLOEXEC) == 0; }
  int reader() const { return ends_[0]; }
  int writer() const { return ends_[1]; }
  void CloseReader() { Close(ends_[0]); }
  void CloseWriter() { Close(ends_[1]); }

 private:
  static void Close(int& end) {
    if (end >= 0) close(std::exchange(end, -1));
  }

  std::array<int, 2> ends_ = {-1, -1};
};

absl::StatusOr<pid_t> Spawn(std::vector<std::string>& command, int input, int output) {
  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (std::string& word : command) arguments.push_back(word.data());
  arguments.push_back(nullptr);
  std::vector<char*> environment;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (!absl::StartsWith(*entry, "MIXSENSE_")) environment.push_back(*entry);
  }
  environment.push_back(nullptr);

  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, input, STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, output, STDERR_FILENO);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  // The server blocks some signals and ignores others.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
  pid_t child = 0;
  const int error =
      posix_spawn(&child, arguments[0], &files, &attributes, arguments.data(), environment.data());
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) return FileError(error, "run", command[0]);
  return child;
}

// Waits a moment for output, and passes on the lines that it completes. False if there was none.
bool ReadLines(Pipe& output, std::string& pending,
               absl::FunctionRef<void(absl::string_view)> on_line) {
  pollfd watched = {.fd = output.reader(), .events = POLLIN, .revents = 0};
  if (poll(&watched, 1, kPollMillis) <= 0) return false;
  std::array<char, kLongestLine> piece;
  const ssize_t count = TEMP_FAILURE_RETRY(read(output.reader(), piece.data(), piece.size()));
  if (count <= 0) output.CloseReader();
  for (ssize_t i = 0; i < count; ++i) {
    if (piece[i] != '\n') pending += piece[i];
    if (piece[i] == '\n' || pending.size() == kLongestLine) on_line(std::exchange(pending, {}));
  }
  return count > 0;
}

// It leaves the child unreaped, so that its number cannot go to another group.
bool HasEnded(pid_t child) {
  siginfo_t info = {};
  return waitid(P_PID, child, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

}  // namespace

absl::StatusOr<int> RunChildProcess(std::vector<std::string> command, const Monitor& monitor,
                                    absl::FunctionRef<void(absl::string_view)> on_line) {
  Pipe lifeline;
  Pipe output;
  if (!lifeline.Open() || !output.Open() || write(lifeline.writer(), "\n", 1) != 1) {
    return FileError(errno, "make pipes for", command[0]);
  }
  ASSIGN_OR_RETURN(const pid_t child, Spawn(command, lifeline.reader(), output.writer()));
  lifeline.CloseReader();
  output.CloseWriter();

  std::string pending;
  absl::Time deadline = absl::InfiniteFuture();
  while (!HasEnded(child) && absl::Now() < deadline) {
    ReadLines(output, pending, on_line);
    if (monitor.IsCancelled() && deadline == absl::InfiniteFuture()) {
      deadline = absl::Now() + kTimeToEnd;
      lifeline.CloseWriter();
      kill(-child, SIGTERM);
    }
  }
  lifeline.CloseWriter();
  kill(-child, SIGKILL);
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(child, &status, 0));
  for (deadline = absl::Now() + absl::Seconds(1); absl::Now() < deadline;) {
    if (!ReadLines(output, pending, on_line)) break;
  }
  if (!pending.empty()) on_line(pending);
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

}  // namespace mixsense
