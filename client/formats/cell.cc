#include "client/formats/cell.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"

namespace mixsense {
namespace {

constexpr std::string_view kNoBreakSpace = "\u00A0";
constexpr std::array<std::string_view, 4> kBlanks = {" ", "\t", kNoBreakSpace, "\u202F"};
constexpr std::array<std::string_view, 6> kGroupMarks = {" ",      kNoBreakSpace, "\u202F",
                                                         "\u2009", "'",           "\u2019"};
constexpr std::array kMissingWords = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"};

bool Consume(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

std::string_view ConsumeDigits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of("0123456789"));
  text.remove_prefix(digits.size());
  return digits;
}

// The number as C writes it, if its thousands are grouped properly.
std::optional<std::string> WithoutGroups(std::string_view text, DecimalMark mark) {
  std::string plain = Consume(text, "-") || Consume(text, "\u2212") ? "-" : "";
  if (plain.empty()) Consume(text, "+");
  const std::string_view head = ConsumeDigits(text);
  plain += head;
  const std::string_view other_mark = mark == DecimalMark::kPoint ? "," : ".";
  while (Consume(text, other_mark) ||
         std::any_of(kGroupMarks.begin(), kGroupMarks.end(),
                     [&](std::string_view group_mark) { return Consume(text, group_mark); })) {
    const std::string_view group = ConsumeDigits(text);
    if (head.empty() || head.size() > 3 || head[0] == '0' || group.size() != 3) return std::nullopt;
    plain += group;
  }
  if (Consume(text, mark == DecimalMark::kPoint ? "." : ",")) {
    if (mark == DecimalMark::kComma && text.empty()) return std::nullopt;  // "1, 2" is a list.
    plain += '.';
  }
  return plain.append(text);
}

}  // namespace

std::string_view Trim(std::string_view text) {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view blank : kBlanks) {
      Consume(text, blank);
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

bool IsMissing(std::string_view text) {
  return std::any_of(kMissingWords.begin(), kMissingWords.end(), [&](const char* word) {
    return absl::EqualsIgnoreCase({text.data(), text.size()}, word);
  });
}

Cell ParseCell(std::string_view text, DecimalMark mark) {
  text = Trim(text);
  if (IsMissing(text)) return {Cell::Kind::kMissing};
  const std::optional<std::string> plain = WithoutGroups(text, mark);
  if (!plain) return {};
  double value = 0;
  const char* end = plain->data() + plain->size();
  const auto [stop, error] = fast_float::from_chars(plain->data(), end, value);
  if (error == std::errc::invalid_argument || stop != end) return {};
  return {std::isnan(value) ? Cell::Kind::kMissing : Cell::Kind::kNumber, value};
}

}  // namespace mixsense
