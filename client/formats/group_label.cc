#include "client/formats/group_label.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <optional>
#include <string>

#include "core/samples/samples.h"

namespace mixsense {
namespace {

// FNV-1a, moved below -2^62, where it is far from the numbers that people give to groups.
int64_t HashedLabel(std::string_view bytes) {
  uint64_t hash = 0xCBF29CE484222325;
  for (const unsigned char byte : bytes) hash = (hash ^ byte) * 0x100000001B3;
  return -(int64_t{1} << 62) - static_cast<int64_t>(hash >> 2);
}

// "7" or "7.00". A double would merge long numbers that differ in their last digits.
std::optional<int64_t> LabelOfDigits(std::string_view text) {
  const std::string_view whole = text.substr(0, text.find('.'));
  int64_t label = 0;
  const auto [stop, error] = std::from_chars(whole.begin(), whole.end(), label);
  if (error == std::errc::invalid_argument || stop != whole.end() ||
      text.find_first_not_of('0', whole.size() + 1) != std::string_view::npos) {
    return std::nullopt;
  }
  return error == std::errc() && label != kNoGroup ? label : HashedLabel(whole);
}

// An exponent needs its sign, as programs write it: "12e34" is more likely a hexadecimal name.
std::optional<int64_t> LabelOfDecimal(std::string_view text) {
  const size_t exponent = text.find_first_of("eE");
  double number = 0;
  if ((exponent != std::string_view::npos && text.find_first_of("+-", exponent) != exponent + 1) ||
      fast_float::from_chars(text.begin(), text.end(), number).ptr != text.end() ||
      !std::isfinite(number)) {
    return std::nullopt;
  }
  return GroupLabel(number);
}

}  // namespace

int64_t GroupLabel(double number) {
  if (std::isnan(number)) return kNoGroup;
  if (number == std::floor(number) && std::abs(number) < 0x1p63) {
    return static_cast<int64_t>(number);
  }
  return HashedLabel({reinterpret_cast<const char*>(&number), sizeof(number)});
}

int64_t GroupLabel(std::string_view text, DecimalMark mark) {
  text = Trim(text);
  if (IsMissing(text)) return kNoGroup;
  std::string number(text);
  std::replace(number.begin(), number.end(), static_cast<char>(mark), '.');
  if (const std::optional<int64_t> label = LabelOfDigits(number)) return *label;
  return LabelOfDecimal(number).value_or(HashedLabel(text));
}

}  // namespace mixsense
