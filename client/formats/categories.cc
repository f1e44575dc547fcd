#include "client/formats/categories.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "client/formats/table_edges.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// A column with more levels than this, and than this share of its rows, names the rows.
constexpr int64_t kFewLevels = 5;
constexpr double kIdentifyingShare = 2.0 / 3;
// Each level is a feature, and a fit's time grows with the square of their number.
constexpr int64_t kMostLevels = 2000;

absl::Status CheckLevels(const std::string& name, const std::vector<std::string>& levels,
                         int64_t rows) {
  const int64_t count = std::ssize(levels);
  const std::string column = "the column " + InQuotes(name);
  if (count == 1) {
    return absl::InvalidArgumentError(absl::StrCat(column, " is ", InQuotes(levels[0]),
                                                   " in every row. A factor needs two levels or "
                                                   "more: leave it out, or add other rows."));
  }
  if (count <= kMostLevels && (count <= kFewLevels || count <= kIdentifyingShare * rows)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat(column, " has ", Counted(count, "level"), " in ", Counted(rows, "row"),
                   ", such as ", InQuotes(levels[0]),
                   ", so it is an identifier and no factor. Leave it out, or name it with "
                   "--group, --row or --col."));
}

absl::Status CheckOutcomes(const Table& table, int at, const std::string& name,
                           const std::vector<std::string>& levels, Input& input) {
  if (levels.size() == 2) {
    input.notes.push_back(absl::StrCat("The response ", InQuotes(name), " is 0 for ",
                                       InQuotes(levels[0]), " and 1 for ", InQuotes(levels[1]),
                                       "."));
  }
  if (levels.size() == 2 || levels.empty()) return absl::OkStatus();
  const std::optional<CellPlace>& text = table.columns[at].first_text;
  return absl::InvalidArgumentError(absl::StrCat(
      text ? PlaceText(text->line, name) + InQuotes(text->text) + " is not a number, and " : "",
      "the response has ", Counted(std::ssize(levels), "level"), ": ", QuotedList(levels),
      ". Give numbers, or two levels such as yes and no."));
}

// Refuses the rows whose level comes after the factor's own. To predict, it skips them, or takes
// their response for missing.
absl::Status MeetNewLevels(const Table& table, const Factor& factor, bool is_response,
                           const InputOptions& options, TextColumn& column,
                           std::vector<bool>& skipped, Input& input) {
  const int64_t known = std::ssize(factor.levels);
  int64_t count = 0;
  for (int64_t row = 0; row < table.row_count(); ++row) {
    if (skipped[row] || column.codes[row] < known) continue;
    if (options.needs_response) {
      return absl::InvalidArgumentError(absl::StrCat(
          PlaceText(table.lines[row], factor.name), InQuotes(column.texts[column.codes[row]]),
          " is a new level. The known ones are ", QuotedList(factor.levels),
          ". Correct it, leave the cell empty to skip the row, or start a new dataset from a table "
          "that has every level."));
    }
    column.codes[row] = kNoName;
    skipped[row] = !is_response;
    ++count;
  }
  if (count == 0) return absl::OkStatus();
  input.notes.push_back(absl::StrCat(
      "There is no ", is_response ? "response in " : "prediction for ", Counted(count, "row"),
      " whose ", InQuotes(factor.name), " is a level that the model has not seen: ",
      QuotedList({column.texts.begin() + known, column.texts.end()}), ". It knows ",
      QuotedList(factor.levels), "."));
  column.texts.resize(known);
  return absl::OkStatus();
}

}  // namespace

absl::Status OrderCategories(const Table& table, const ColumnRoles& roles,
                             const InputOptions& options, Categories& categories,
                             std::vector<bool>& skipped, Input& input) {
  const std::vector<Factor>& expected = options.expected_columns.factors;
  for (auto& [at, column] : categories) {
    const std::string& name = roles.names[at];
    if (roles.is_named() && (at == roles.features[0] || at == roles.features[1])) {
      const bool is_row = at == roles.features[0];
      OrderNames(is_row ? options.expected_row_names : options.expected_col_names, skipped, column);
      (is_row ? input.row_names : input.col_names) = column.texts;
      (is_row ? input.columns.row_column : input.columns.col_column) = name;
      input.columns.named = true;
      continue;
    }
    const auto known = std::find_if(expected.begin(), expected.end(), [&](const Factor& factor) {
      return SameName(factor.name, name);
    });
    if (known != expected.end()) {
      OrderNames(known->levels, skipped, column);
      RETURN_IF_ERROR(
          MeetNewLevels(table, *known, at == roles.response, options, column, skipped, input));
    } else {
      OrderNames({}, skipped, column);
      const int64_t rows = std::count(skipped.begin(), skipped.end(), false);
      RETURN_IF_ERROR(at == roles.response ? CheckOutcomes(table, at, name, column.texts, input)
                                           : CheckLevels(name, column.texts, rows));
    }
    input.columns.factors.push_back({name, column.texts});
  }
  return absl::OkStatus();
}

std::vector<Term> TermsOf(const std::vector<int>& columns, const ColumnRoles& roles,
                          const Categories& categories, std::vector<std::string>& names) {
  std::vector<Term> terms;
  for (const int column : columns) {
    const auto factor = categories.find(column);
    if (factor == categories.end()) {
      terms.push_back({column});
      names.push_back(roles.names[column]);
      continue;
    }
    for (int32_t level = 1; level < std::ssize(factor->second.texts); ++level) {
      terms.push_back({column, factor->second.codes.data(), level});
      names.push_back(roles.names[column] + "=" + factor->second.texts[level]);
    }
  }
  return terms;
}

}  // namespace mixsense
