#include "client/formats/table_input.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "client/formats/column_roles.h"
#include "client/formats/field_scanner.h"
#include "client/formats/group_label.h"
#include "client/formats/messages.h"
#include "client/formats/table.h"
#include "core/samples/outer_kind.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// How many skipped lines, and how many columns to blame for them, a note lists.
constexpr size_t kListedInNote = 5;

struct TableArrays {
  std::shared_ptr<char> designs;
  std::vector<double> responses;
  std::vector<double> weights;
  std::vector<int64_t> groups;
};

std::string SkippedRowsNote(const Table& table, const ColumnRoles& roles,
                            const std::vector<int>& required, std::vector<int64_t> lines) {
  const int64_t rows = std::ssize(table.lines);
  std::vector<int> blamed = required;
  std::stable_sort(blamed.begin(), blamed.end(), [&](int a, int b) {
    return table.columns[a].numbers < table.columns[b].numbers;
  });
  const auto write_column = [&](std::string* out, int column) {
    absl::StrAppend(out, InQuotes(roles.names[column]), " (", rows - table.columns[column].numbers,
                    ")");
  };
  const size_t skipped = lines.size();
  const size_t columns = blamed.size();
  lines.resize(std::min(skipped, kListedInNote));
  blamed.resize(std::min(columns, kListedInNote));
  return absl::StrCat(
      "Skipped ", skipped, " of ", rows, " rows for empty or NA cells: line",
      skipped > 1 ? "s " : " ", absl::StrJoin(lines, ", "),
      skipped > lines.size() ? " and more" : "", ". Cells are missing in ",
      absl::StrJoin(blamed, ", ", write_column),
      columns > blamed.size() ? " and " + Counted(columns - blamed.size(), "more column") : "",
      ".");
}

// The labels of the rows at these positions. The table keeps numbers alone, so this reads the text.
std::vector<int64_t> ReadGroups(const TableLayout& layout, const Table& table, int column,
                                const std::vector<int64_t>& rows) {
  std::vector<int64_t> labels;
  labels.reserve(rows.size());
  FieldScanner scanner(layout.body, layout.separator, layout.body_line);
  for (const int64_t row : rows) {
    while (scanner.line() < table.lines[row]) scanner.NextRecord();
    const std::string name =
        absl::StrReplaceAll(std::string(scanner.NextRecord()[column]), {{"\"\"", "\""}});
    labels.push_back(GroupLabel(name, table.decimal_mark.value_or(DecimalMark::kPoint)));
  }
  return labels;
}

// Names the first cell that is no position in the shape.
absl::Status CheckIndices(const Table& table, const ColumnRoles& roles, Shape shape,
                          const std::vector<int64_t>& rows) {
  const double* indices = table.row(0);
  for (int64_t i = 0; i < 2 * std::ssize(rows); ++i) {
    if (const std::optional<std::string> fault = EntryKind().FaultOf(shape, i % 2, indices[i])) {
      return absl::InvalidArgumentError(absl::StrCat("line ", table.lines[rows[i / 2]], ", column ",
                                                     InQuotes(roles.names[roles.features[i % 2]]),
                                                     ": the index ", *fault, "."));
    }
  }
  return absl::OkStatus();
}

// Packs the designs of the complete rows at the start of the table's own memory.
absl::StatusOr<Samples> PackRows(const TableLayout& layout, const Table& table,
                                 const ColumnRoles& roles, const InputOptions& options,
                                 Input& input) {
  const auto arrays = std::make_shared<TableArrays>();
  arrays->designs = table.values;
  std::vector<int> required = roles.Used();
  if (!options.needs_response && roles.response) std::erase(required, *roles.response);
  std::erase_if(required,
                [&](int column) { return table.columns[column].numbers == input.row_count; });

  std::vector<int64_t> skipped_lines;
  std::vector<double> design(roles.features.size());
  double* packed = table.row(0);
  for (int64_t index = 0; index < input.row_count; ++index) {
    const double* row = table.row(index);
    if (std::any_of(required.begin(), required.end(),
                    [&](int at) { return std::isnan(row[at]); })) {
      skipped_lines.push_back(table.lines[index]);
      continue;
    }
    if (roles.response) {
      const bool missing = std::isnan(row[*roles.response]);
      if (missing) input.unanswered.push_back(std::ssize(input.rows));
      arrays->responses.push_back(missing ? 0 : row[*roles.response]);
    }
    if (roles.weights && arrays->weights.emplace_back(row[*roles.weights]) < 0) {
      return absl::InvalidArgumentError(absl::StrCat(
          "line ", table.lines[index], ", column ", InQuotes(roles.names[*roles.weights]),
          ": the weight ", row[*roles.weights], " is negative. Give weights of 0 or more."));
    }
    for (size_t i = 0; i < design.size(); ++i) design[i] = row[roles.features[i]];
    packed = std::copy(design.begin(), design.end(), packed);
    input.rows.push_back(index);
  }

  if (roles.group) {
    arrays->groups = ReadGroups(layout, table, *roles.group, input.rows);
    if (const auto alone = std::count(arrays->groups.begin(), arrays->groups.end(), kNoGroup)) {
      input.notes.push_back(absl::StrCat("The column ", InQuotes(roles.names[*roles.group]),
                                         " is empty or NA in ", Counted(alone, "row"),
                                         "; each such sample is in no group."));
    }
  }
  const SampleBlock block{.count = std::ssize(input.rows),
                          .type = ScalarType::kFloat64,
                          .designs = table.row(0),
                          .responses = roles.response ? arrays->responses.data() : nullptr,
                          .weights = roles.weights ? arrays->weights.data() : nullptr,
                          .groups = roles.group ? arrays->groups.data() : nullptr};
  Design whole{roles.kind, roles.shape};
  if (roles.kind == DesignKind::kEntry) {
    whole.shape = ShapeOfEntries(block, options);
    RETURN_IF_ERROR(ValidateDesign(whole));
    RETURN_IF_ERROR(CheckIndices(table, roles, whole.shape, input.rows));
  }
  if (skipped_lines.empty()) {
    input.rows.clear();
  } else {
    input.notes.push_back(SkippedRowsNote(table, roles, required, std::move(skipped_lines)));
  }
  return Samples(whole, {block}, arrays);
}

}  // namespace

std::string KnownColumn(const InputOptions& options) {
  if (!options.features.empty()) return options.features[0];
  if (!options.expected_features.empty()) return options.expected_features[0];
  return ResponseName(options);
}

absl::StatusOr<Input> ReadTable(const TableLayout& layout, InputOptions& options) {
  ASSIGN_OR_RETURN(const Table table, ParseTable(layout, options.decimal_mark));
  Input input;
  if (!options.decimal_mark && table.decimal_mark == DecimalMark::kComma) {
    input.notes.emplace_back("Numbers were read with a decimal comma.");
  }
  options.decimal_mark = table.decimal_mark;
  ASSIGN_OR_RETURN(const ColumnRoles roles, AssignRoles(layout, table, options, input.notes));
  if (roles.kind == DesignKind::kDense) {
    for (const int column : roles.features) input.feature_names.push_back(roles.names[column]);
  }
  if (roles.response && layout.has_header) input.response_name = roles.names[*roles.response];
  input.row_count = std::ssize(table.lines);
  ASSIGN_OR_RETURN(input.samples, PackRows(layout, table, roles, options, input));
  if (options.team == nullptr) RETURN_IF_ERROR(ValidateSamples(input.samples));
  return input;
}

}  // namespace mixsense
