#include "server/log/log.h"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <memory>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"

namespace mixsense {
namespace {

struct Output {
  spdlog::logger logger{"mixsense", std::make_shared<spdlog::sinks::stderr_sink_mt>()};
  LogFormat format = LogFormat::kText;
};

Output& TheOutput() {
  static auto* const output = new Output;
  return *output;
}

spdlog::level::level_enum SpdlogLevel(LogLevel level) {
  if (level == LogLevel::kInfo) return spdlog::level::info;
  return level == LogLevel::kWarning ? spdlog::level::warn : spdlog::level::err;
}

// JSON's escapes serve the text format too.
std::string Escaped(absl::string_view text, LogFormat format) {
  std::string line;
  for (const char c : text) {
    if (absl::ascii_iscntrl(c)) {
      absl::StrAppendFormat(&line, "\\u%04x", c);
      continue;
    }
    if (format == LogFormat::kJson && (c == '"' || c == '\\')) line += '\\';
    line += c;
  }
  return line;
}

}  // namespace

void ConfigureLog(LogFormat format, LogLevel least) {
  Output& output = TheOutput();
  output.format = format;
  output.logger.set_level(SpdlogLevel(least));
  output.logger.set_pattern(format == LogFormat::kJson
                                ? R"({"time":"%Y-%m-%dT%T.%eZ","level":"%l","message":"%v"})"
                                : "%Y-%m-%dT%T.%eZ %l: %v",
                            spdlog::pattern_time_type::utc);
}

void Log(LogLevel level, absl::string_view text) {
  const std::string line = Escaped(text, TheOutput().format);
  TheOutput().logger.log(SpdlogLevel(level), spdlog::string_view_t(line));
}

}  // namespace mixsense
