#include "client/formats/cell.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <optional>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"

namespace mixsense {
namespace {

constexpr std::string_view kNoBreakSpace = "\u00A0";
constexpr std::array<std::string_view, 6> kBlanks = {" ",  "\t",          "\r",
                                                     "\n", kNoBreakSpace, "\u202F"};
constexpr std::array<std::string_view, 6> kGroupMarks = {" ",      kNoBreakSpace, "\u202F",
                                                         "\u2009", "'",           "\u2019"};
constexpr std::array kMissingWords = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"};
constexpr std::array<std::string_view, 5> kCurrencies = {"$", "\u20AC", "\u00A3", "\u00A5",
                                                         "\u20B9"};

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

std::optional<double> ParseNumber(std::string_view text, DecimalMark mark) {
  const std::optional<std::string> plain = WithoutGroups(text, mark);
  if (!plain) return std::nullopt;
  double value = 0;
  const char* end = plain->data() + plain->size();
  const auto [stop, error] = fast_float::from_chars(plain->data(), end, value);
  if (error == std::errc::invalid_argument || stop != end) return std::nullopt;
  return value;
}

// "$5", "-$5", "5 $", "($5)" for a debt, and "5%".
std::optional<double> ParseQuantity(std::string_view text, DecimalMark mark) {
  double scale = 1;
  if (text.starts_with('(') && text.ends_with(')')) {
    text = text.substr(1, text.size() - 2);
    scale = -1;
  } else if (Consume(text, "-")) {
    scale = -1;
  }
  const auto strip = [&](std::string_view unit) {
    if (Consume(text, unit)) return true;
    if (!text.ends_with(unit)) return false;
    text.remove_suffix(unit.size());
    return true;
  };
  if (strip("%")) {
    scale *= 100;
  } else if (std::none_of(kCurrencies.begin(), kCurrencies.end(), strip)) {
    return std::nullopt;
  }
  const std::optional<double> number = ParseNumber(Trim(text), mark);
  return number && std::isfinite(*number) ? std::optional(*number / scale) : std::nullopt;
}

}  // namespace

std::string_view Trim(std::string_view text) {
  if (!text.empty() && absl::ascii_isgraph(text.front()) && absl::ascii_isgraph(text.back())) {
    return text;
  }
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

std::string NumberText(double number) {
  if (std::abs(number) < 0x1p63 && number == std::floor(number) && number != 0) {
    return std::to_string(static_cast<int64_t>(number));
  }
  std::array<char, 32> digits;
  return {digits.begin(), std::to_chars(digits.begin(), digits.end(), number).ptr};
}

Cell ParseCell(std::string_view text, DecimalMark mark) {
  text = Trim(text);
  if (text.empty()) return {Cell::Kind::kMissing};
  double value = 0;
  const auto [stop, error] = fast_float::from_chars(text.begin(), text.end(), value);
  if (mark == DecimalMark::kPoint && error == std::errc() && stop == text.end()) {
    return {std::isnan(value) ? Cell::Kind::kMissing : Cell::Kind::kNumber, value};
  }
  if (IsMissing(text)) return {Cell::Kind::kMissing};
  if (text == ".") return {Cell::Kind::kMissing, 0, true};
  const absl::string_view word(text.data(), text.size());
  if (absl::EqualsIgnoreCase(word, "true")) return {Cell::Kind::kNumber, 1, true};
  if (absl::EqualsIgnoreCase(word, "false")) return {Cell::Kind::kNumber, 0, true};
  // Of the numbers, only infinity starts with a letter.
  if (absl::ascii_isalpha(text[0]) && absl::ascii_tolower(text[0]) != 'i') return {};
  if (const std::optional<double> number = ParseNumber(text, mark)) {
    return {std::isnan(*number) ? Cell::Kind::kMissing : Cell::Kind::kNumber, *number};
  }
  const std::optional<double> quantity = ParseQuantity(text, mark);
  return quantity ? Cell{Cell::Kind::kNumber, *quantity, true} : Cell{};
}

}  // namespace mixsense
