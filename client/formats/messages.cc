#include "client/formats/messages.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"

namespace mixsense {
namespace {

constexpr size_t kLongestQuote = 60;
constexpr size_t kLongestList = 12;

size_t Characters(const std::string& text) {
  return std::count_if(text.begin(), text.end(), [](char c) { return (c & 0xC0) != 0x80; });
}

}  // namespace

std::string Printable(std::string_view text) {
  std::string line(text);
  std::replace_if(line.begin(), line.end(), absl::ascii_iscntrl, ' ');
  return line;
}

std::string InQuotes(std::string_view text) {
  if (text.size() <= kLongestQuote) return "\"" + Printable(text) + "\"";
  size_t end = kLongestQuote;
  while (end > 0 && (text[end] & 0xC0) == 0x80) --end;  // Not inside a UTF-8 character.
  return "\"" + Printable(text.substr(0, end)) + "...\"";
}

std::string QuotedList(const std::vector<std::string>& names) {
  std::string list;
  for (size_t i = 0; i < std::min(names.size(), kLongestList); ++i) {
    absl::StrAppend(&list, i == 0 ? "" : ", ", InQuotes(names[i]));
  }
  if (names.size() > kLongestList) {
    absl::StrAppend(&list, " and ", names.size() - kLongestList, " more");
  }
  return list;
}

std::string Argument(std::string_view text) {
  const bool is_plain = std::all_of(text.begin(), text.end(), [](char c) {
    return absl::ascii_isalnum(c) || !absl::ascii_isascii(c) || absl::StrContains("_-.,/=", c);
  });
  if (is_plain) return std::string(text);
  return "'" + absl::StrReplaceAll(Printable(text), {{"'", "'\\''"}}) + "'";
}

std::string Counted(int64_t count, std::string_view noun) {
  std::string digits = std::to_string(count);
  for (auto at = std::ssize(digits) - 3; at > 0; at -= 3) digits.insert(at, ",");
  return digits + " " + std::string(noun) + (count == 1 ? "" : "s");
}

std::string Tabulate(const std::vector<std::vector<std::string>>& rows) {
  std::vector<size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], Characters(row[i]));
  }
  std::string text;
  for (const auto& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      text.append(Printable(row[i])).append(widths[i] - Characters(row[i]) + 2, ' ');
    }
    text.erase(text.find_last_not_of(' ') + 1).push_back('\n');
  }
  return text;
}

absl::Status At(std::string_view place, const absl::Status& status) {
  if (status.ok()) return status;
  const char* joint = absl::StartsWith(status.message(), "line ") ? ", " : ": ";
  return {status.code(), absl::StrCat(Printable(place), joint, status.message())};
}

}  // namespace mixsense
