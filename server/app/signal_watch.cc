#include "server/app/signal_watch.h"

#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <thread>
#include <utility>

#include "server/log/log.h"

namespace mixsense {
namespace {

sigset_t WatchedSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int number : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&signals, number);
  return signals;
}

// Whatever was acknowledged is on disk already, so a slow fit or backup is not worth the SIGKILL
// that container runtimes send after 10 seconds.
void ExitSoonRegardless() {
  std::thread([] {
    constexpr std::chrono::seconds kLongestStop(8);
    std::this_thread::sleep_for(kLongestStop);
    LogWarning("stopped without waiting for the work that was still running");
    std::_Exit(0);
  }).detach();
}

}  // namespace

void SignalWatch::BlockSignals() {
  const sigset_t signals = WatchedSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
}

SignalWatch::SignalWatch(SecretFiles& secret_files) : secret_files_(secret_files) {
  thread_.Post([this] { Look(); });
}

SignalWatch::~SignalWatch() {
  closing_ = true;
  kill(getpid(), SIGHUP);  // It ends the thread's wait.
}

void SignalWatch::OnStop(std::function<void()> on_stop) {
  const absl::MutexLock lock(&mutex_);
  on_stop_ = std::move(on_stop);
  if (stopping_ && on_stop_) on_stop_();
}

void SignalWatch::WaitForStop() {
  const absl::MutexLock lock(&mutex_, absl::Condition(&stopping_));
}

void SignalWatch::Look() {
  constexpr timespec kBetweenLooks = {.tv_sec = 1, .tv_nsec = 0};
  const sigset_t signals = WatchedSignals();
  const int number = sigtimedwait(&signals, nullptr, &kBetweenLooks);
  if (closing_) return;
  if (number < 0 || number == SIGHUP) {
    number < 0 ? secret_files_.ReloadIfChanged() : secret_files_.Reload();
    return thread_.Post([this] { Look(); });
  }
  LogInfo("stopping");
  ExitSoonRegardless();
  const absl::MutexLock lock(&mutex_);
  stopping_ = true;
  if (on_stop_) on_stop_();
}

}  // namespace mixsense
