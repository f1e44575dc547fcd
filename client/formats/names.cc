#include "client/formats/names.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "absl/strings/match.h"
#include "client/formats/cell.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

void Renumber(const std::vector<int32_t>& new_codes, const Dictionary& names, TextColumn& column) {
  for (int32_t& code : column.codes) code = code == kNoName ? code : new_codes[code];
  column.texts = names.texts();
}

}  // namespace

Dictionary::Dictionary(const std::vector<std::string>& texts) {
  for (const std::string& text : texts) Add(text);
}

int32_t Dictionary::Add(std::string_view text) {
  codes_.emplace(text, texts_.size());
  texts_.emplace_back(text);
  return static_cast<int32_t>(texts_.size() - 1);
}

std::string NameIn(std::string_view cell) {
  cell = Trim(cell);
  if (IsMissing(cell) && !absl::EqualsIgnoreCase({cell.data(), cell.size()}, "none")) return "";
  const size_t sign = cell.starts_with('-') ? 1 : 0;
  const size_t point = cell.find_first_not_of("0123456789", sign);
  const bool is_whole = point != cell.npos && point > sign && point + 1 < cell.size() &&
                        cell[point] == '.' && cell.find_first_not_of('0', point + 1) == cell.npos;
  return Printable(is_whole ? cell.substr(0, point) : cell);
}

void ToNames(TextColumn& column) {
  Dictionary names;
  std::vector<int32_t> new_codes;
  new_codes.reserve(column.texts.size());
  for (const std::string& text : column.texts) {
    const std::string name = NameIn(text);
    new_codes.push_back(name.empty() ? kNoName : names.Code(name));
  }
  Renumber(new_codes, names, column);
}

void OrderNames(const std::vector<std::string>& known, const std::vector<bool>& skipped,
                TextColumn& column) {
  std::vector<bool> occurs(column.texts.size());
  for (size_t row = 0; row < skipped.size(); ++row) {
    if (!skipped[row] && column.codes[row] != kNoName) occurs[column.codes[row]] = true;
  }
  std::vector<std::tuple<double, std::string_view, int32_t>> sorted;
  bool all_numbers = true;
  for (int32_t code = 0; code < std::ssize(occurs); ++code) {
    if (!occurs[code]) continue;
    const std::string_view name = column.texts[code];
    double value = 0;
    all_numbers = all_numbers &&
                  fast_float::from_chars(name.begin(), name.end(), value).ptr == name.end() &&
                  std::isfinite(value);
    sorted.emplace_back(value, name, code);
  }
  for (auto& [value, name, code] : sorted) value = all_numbers ? value : 0;
  std::sort(sorted.begin(), sorted.end());

  Dictionary names(known);
  std::vector<int32_t> new_codes(occurs.size(), kNoName);
  for (const auto& [value, name, code] : sorted) new_codes[code] = names.Code(name);
  Renumber(new_codes, names, column);
}

}  // namespace mixsense
