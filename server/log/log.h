// The server's log, on standard error. Each call makes exactly one line, whatever its text holds.
#ifndef SERVER_LOG_LOG_H_
#define SERVER_LOG_LOG_H_

#include "absl/strings/str_cat.h"
#include "absl/strings/string_view.h"

namespace mixsense {

enum class LogLevel { kInfo, kWarning, kError };
enum class LogFormat { kText, kJson };

// Call it before any thread starts. Lines below `least` are dropped.
void ConfigureLog(LogFormat format, LogLevel least);

void Log(LogLevel level, absl::string_view text);

template <typename... Parts>
void LogInfo(const Parts&... parts) {
  Log(LogLevel::kInfo, absl::StrCat(parts...));
}
template <typename... Parts>
void LogWarning(const Parts&... parts) {
  Log(LogLevel::kWarning, absl::StrCat(parts...));
}
template <typename... Parts>
void LogError(const Parts&... parts) {
  Log(LogLevel::kError, absl::StrCat(parts...));
}

}  // namespace mixsense

#endif  // SERVER_LOG_LOG_H_
