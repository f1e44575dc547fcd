// Talking to the user. Results go to standard output, and all else to standard error.
#ifndef CLIENT_CLI_TERMINAL_H_
#define CLIENT_CLI_TERMINAL_H_

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/time/time.h"

namespace mixsense {

void Print(const std::string& text);

// One line on standard error.
void Remark(const std::string& line);
void Warn(const std::string& sentence);
void ShowNotes(const std::vector<std::string>& sentences);

// A line that the next one replaces. Shown only on a terminal, and not more often than can be read.
void ShowProgress(const std::string& line);
void ShowSampleProgress(const std::string& verb, int64_t done, int64_t total);
void ShowFitProgress(const std::string& stage, int iteration, std::optional<double> loss);
void ClearProgress();

// "0.42 s"
std::string TimeSince(absl::Time start);

// From here on, a first SIGINT or SIGTERM only sets Interrupted(); a second ends the process.
void CatchInterrupts();
const std::atomic<bool>& Interrupted();

}  // namespace mixsense

#endif  // CLIENT_CLI_TERMINAL_H_
