#include "client/cli/terminal.h"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>

#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

constexpr absl::Duration kProgressInterval = absl::Milliseconds(100);
constexpr char kEraseLine[] = "\r\033[K";

std::atomic<bool> interrupted = false;
bool progress_is_shown = false;

}  // namespace

void Print(const std::string& text) {
  ClearProgress();
  std::fwrite(text.data(), 1, text.size(), stdout);
  std::fflush(stdout);
}

void Remark(const std::string& line) {
  ClearProgress();
  std::fprintf(stderr, "%s\n", Printable(line).c_str());
}

void Warn(const std::string& sentence) { Remark("Warning: " + sentence); }

void ShowNotes(const std::vector<std::string>& sentences) {
  for (const std::string& sentence : sentences) Remark("Note: " + sentence);
}

void ShowProgress(const std::string& line) {
  static const bool is_terminal = isatty(STDERR_FILENO) != 0;
  static absl::Time last = absl::InfinitePast();
  if (!is_terminal || absl::Now() - last < kProgressInterval) return;
  last = absl::Now();
  std::fprintf(stderr, "%s%s", kEraseLine, Printable(line).c_str());
  progress_is_shown = true;
}

void ShowSampleProgress(const std::string& verb, int64_t done, int64_t total) {
  ShowProgress(absl::StrFormat("%s %s: %d%%", verb, Counted(total, "sample"),
                               100 * done / std::max<int64_t>(total, 1)));
}

void ShowFitProgress(const std::string& stage, int iteration, std::optional<double> loss) {
  ShowProgress(absl::StrFormat("Fitting: %s, step %d%s", stage, iteration,
                               loss ? absl::StrFormat(", loss %.3g", *loss) : ""));
}

void ClearProgress() {
  if (progress_is_shown) std::fputs(kEraseLine, stderr);
  progress_is_shown = false;
}

std::string TimeSince(absl::Time start) {
  return absl::StrFormat("%.3f s", absl::ToDoubleSeconds(absl::Now() - start));
}

void CatchInterrupts() {
  struct sigaction action = {};
  action.sa_handler = [](int /*signal*/) { interrupted = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
}

const std::atomic<bool>& Interrupted() { return interrupted; }

}  // namespace mixsense
