#include "client/formats/field_scanner.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <cmath>

namespace mixsense {
namespace {

bool IsLineEnd(char c) { return c == '\n' || c == '\r'; }

bool IsPadding(char c, char separator) { return c == ' ' || (c == '\t' && separator != '\t'); }

}  // namespace

FieldScanner::FieldScanner(std::string_view text, char separator, int64_t first_line)
    : rest_(text), separator_(separator), line_(first_line) {}

bool FieldScanner::AtSeparator(size_t position) const {
  if (rest_[position] != separator_) return separator_ == ' ' && rest_[position] == '\t';
  return separator_ != ':' || rest_.substr(position).starts_with("::");
}

void FieldScanner::SkipBlanks() {
  while (!done() && IsPadding(rest_[0], separator_)) rest_.remove_prefix(1);
}

void FieldScanner::SkipLineEnd() {
  if (done()) return;
  rest_.remove_prefix(rest_.starts_with("\r\n") ? 2 : 1);
  ++line_;
}

std::string_view FieldScanner::NextField() {
  SkipBlanks();
  size_t end = 0;
  if (rest_.starts_with('"')) {
    do {
      end = rest_.find('"', end + 1);
      open_quote_ = end == std::string_view::npos;
      end = open_quote_ ? rest_.size() : end + 1;
    } while (end < rest_.size() && rest_[end] == '"');
    line_ += CountLineEnds(rest_.substr(0, end));
  }
  const size_t quoted = end;
  while (end < rest_.size() && !AtSeparator(end) && !IsLineEnd(rest_[end])) ++end;
  const std::string_view field = rest_.substr(0, end);
  rest_.remove_prefix(end);
  const bool wholly_quoted =
      quoted > 0 && !open_quote_ && field.find_first_not_of(" \t", quoted) == field.npos;
  return wholly_quoted ? field.substr(1, quoted - 2) : field;
}

const std::vector<std::string_view>& FieldScanner::NextRecord() {
  fields_.clear();
  while (true) {
    fields_.push_back(NextField());
    SkipBlanks();
    if (done() || IsLineEnd(rest_[0])) break;
    if (separator_ != ' ') rest_.remove_prefix(separator_ == ':' ? 2 : 1);
  }
  SkipLineEnd();
  return fields_;
}

bool FieldScanner::NextNumbers(double* values, int64_t count, char decimal_mark) {
  if (decimal_mark == separator_) return false;
  const fast_float::parse_options format(fast_float::chars_format::general, decimal_mark);
  const char* at = rest_.data();
  const char* const end = at + rest_.size();
  for (int64_t i = 0; i < count; ++i) {
    if (i > 0 && (at == end || *at++ != separator_)) return false;
    if (i > 0 && separator_ == ':' && (at == end || *at++ != ':')) return false;
    while (at != end && *at == ' ') ++at;
    const auto [stop, error] = fast_float::from_chars_advanced(at, end, values[i], format);
    if (error != std::errc() || !std::isfinite(values[i])) return false;
    at = stop;
  }
  if (at != end && !IsLineEnd(*at)) return false;
  rest_.remove_prefix(at - rest_.data());
  SkipLineEnd();
  return true;
}

int64_t CountLineEnds(std::string_view text) {
  int64_t count = 0;
  for (size_t at = 0; (at = text.find('\n', at)) != text.npos; ++at) ++count;
  for (size_t at = 0; (at = text.find('\r', at)) != text.npos; ++at) {
    if (text.substr(at + 1, 1) != "\n") ++count;
  }
  return count;
}

}  // namespace mixsense
