#include "client/cli/flags.h"

#include <cmath>
#include <limits>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/formats/field_scanner.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

template <typename T>
absl::StatusOr<T> ParseWhole(absl::string_view text) {
  T value = 0;
  if (absl::SimpleAtoi(text, &value) && value >= 0) return value;
  return absl::InvalidArgumentError(absl::StrCat(InQuotes(std::string(text)),
                                                 " is not a whole number from 0 to ",
                                                 std::numeric_limits<T>::max(), "."));
}

template <typename T>
absl::StatusOr<std::vector<T>> ParseList(absl::string_view text,
                                         absl::StatusOr<T> (*parse)(absl::string_view)) {
  std::vector<T> values;
  for (const absl::string_view item : absl::StrSplit(text, ',')) {
    ASSIGN_OR_RETURN(values.emplace_back(), parse(item));
  }
  return values;
}

absl::StatusOr<std::string> ParseText(const std::string& text) {
  if (text.empty()) return absl::InvalidArgumentError("is empty. Give a value.");
  return text;
}

}  // namespace

void Flags::Describe(std::string name, std::string what, std::vector<std::string> uses) {
  command = std::move(name);
  summary = std::move(what);
  examples = std::move(uses);
}

Flag& Flags::Text(std::string name, std::string value, std::string help, std::string& target) {
  return Value(std::move(name), std::move(value), std::move(help), ParseText, target);
}

Flag& Flags::Positional(std::string name, std::string help, std::string& target) {
  return Text(std::move(name), " ", std::move(help), target).Required();
}

Flag& Flags::Switch(std::string name, std::string help, std::function<void()> act) {
  return Call(std::move(name), "", std::move(help), ParseText,
              [act = std::move(act)](const std::string& /*text*/) { act(); });
}

Flag& Flags::Switch(std::string name, std::string help, bool& target) {
  return Switch(std::move(name), std::move(help), [&target] { target = true; });
}

absl::StatusOr<int> ParseCount(absl::string_view text) { return ParseWhole<int>(text); }
absl::StatusOr<int64_t> ParseLongCount(absl::string_view text) { return ParseWhole<int64_t>(text); }
absl::StatusOr<uint64_t> ParseSeed(absl::string_view text) { return ParseWhole<uint64_t>(text); }

absl::StatusOr<double> ParseAmount(absl::string_view text) {
  double value = 0;
  if (absl::SimpleAtod(text, &value) && std::isfinite(value) && value >= 0) return value;
  return absl::InvalidArgumentError(InQuotes(std::string(text)) + " is not a number of 0 or more.");
}

absl::StatusOr<std::vector<int>> ParseCounts(absl::string_view text) {
  return ParseList(text, ParseCount);
}

absl::StatusOr<std::vector<double>> ParseAmounts(absl::string_view text) {
  return ParseList(text, ParseAmount);
}

absl::StatusOr<std::vector<std::string>> ParseNames(absl::string_view text) {
  // As in a CSV file, quotes keep a name with a comma together.
  FieldScanner scanner({text.data(), text.size()}, ',');
  const std::vector<std::string_view>& names = scanner.NextRecord();
  return std::vector<std::string>(names.begin(), names.end());
}

}  // namespace mixsense
