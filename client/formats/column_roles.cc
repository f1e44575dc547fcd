#include "client/formats/column_roles.h"

#include <algorithm>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/column_names.h"
#include "client/formats/messages.h"
#include "client/formats/table_advice.h"
#include "client/formats/table_edges.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

std::string Either(const std::string& given, const std::string& expected,
                   const std::string& otherwise = "") {
  return !given.empty() ? given : !expected.empty() ? expected : otherwise;
}

bool WantsNames(const InputOptions& options) {
  return !options.row.empty() || !options.col.empty() || options.expected_columns.named;
}

bool Lists(const std::vector<int>& columns, int column) {
  return std::count(columns.begin(), columns.end(), column) > 0;
}

class RoleFinder {
 public:
  RoleFinder(const Table& table, const InputOptions& options, std::vector<std::string>& notes)
      : table_(table),
        options_(options),
        expected_(options.expected_columns),
        notes_(notes),
        names_(UniqueNames(table.head, notes)),
        finder_(names_, table.head.kind) {
    roles_.names = names_;
  }

  absl::StatusOr<ColumnRoles> Run() && {
    if (WantsNames(options_)) RETURN_IF_ERROR(FindNamedEntries());
    RETURN_IF_ERROR(FindResponse());
    RETURN_IF_ERROR(FindSingleColumns());
    RETURN_IF_ERROR(FindAll(options_.factors, "correct --factors", coded_));
    RETURN_IF_ERROR(FindListed(options_.gate, expected_.gate_names, "--gate", roles_.gates));
    if (roles_.kind == DesignKind::kDense) RETURN_IF_ERROR(FindFeatures());
    if (options_.required_kind == DesignKind::kEntry && roles_.kind != DesignKind::kEntry) {
      return absl::InvalidArgumentError(
          "the dataset holds entry designs, so a table needs the columns \"row\" and \"col\", and "
          "no --features.");
    }
    RETURN_IF_ERROR(CheckKind(roles_.kind, options_));
    RETURN_IF_ERROR(CheckNamedOnce());
    RETURN_IF_ERROR(MarkFactors());
    if (roles_.kind == DesignKind::kDense) {
      Arrange();
    } else {
      NoteLeftOut(names_, roles_.LeftOut(),
                  roles_.is_named() ? "since each sample is an entry of a matrix"
                                    : "since \"row\" and \"col\" make each sample an entry of a "
                                      "matrix (for a regression, give --features)",
                  notes_);
    }
    return std::move(roles_);
  }

 private:
  absl::Status FindAll(const std::vector<std::string>& names, const std::string& advice,
                       std::vector<int>& columns) const {
    for (const std::string& name : names) {
      ASSIGN_OR_RETURN(columns.emplace_back(), finder_.Find(name, advice));
    }
    return absl::OkStatus();
  }

  absl::Status FindListed(const std::vector<std::string>& given,
                          const std::vector<std::string>& expected, const std::string& flag,
                          std::vector<int>& columns) const {
    if (!given.empty()) return FindAll(given, "correct " + flag, columns);
    return FindAll(ColumnsBehind(expected, expected_.factors),
                   "rename one, or list them in the model's order with " + flag, columns);
  }

  absl::Status FindNamedEntries() {
    if (!expected_.named && options_.expected_shape) {
      RETURN_IF_ERROR(CheckKind(DesignKind::kEntry, options_));
      return absl::InvalidArgumentError(
          "--row and --col give names, but the model or dataset has none. Leave them out, or "
          "start another from a table with names.");
    }
    if (!expected_.named && (options_.row.empty() || options_.col.empty())) {
      return absl::InvalidArgumentError("an entry needs both --row and --col. Give the other too.");
    }
    if (!options_.features.empty() || options_.shape) {
      return absl::InvalidArgumentError(
          "entries with names take no --features and no --shape. Leave those out.");
    }
    for (const auto& [side, given, expected] :
         {std::tuple("row", options_.row, expected_.row_column),
          std::tuple("col", options_.col, expected_.col_column)}) {
      absl::StatusOr<int> found =
          finder_.Find(Either(given, expected, side), absl::StrCat("name one with --", side));
      if (!found.ok() && given.empty() && finder_.Find(side).ok()) found = finder_.Find(side);
      ASSIGN_OR_RETURN(roles_.features.emplace_back(), found);
      roles_.categories.insert(roles_.features.back());
    }
    roles_.kind = DesignKind::kEntry;
    return absl::OkStatus();
  }

  // Where the columns have no names: the last, or of named entries the first that is free.
  void GuessResponse() {
    const int last = table_.width() - 1;
    const int64_t features =
        !options_.expected_features.empty()
            ? std::ssize(ColumnsBehind(options_.expected_features, expected_.factors))
            : options_.expected_shape.value_or(Shape()).size();
    if (roles_.is_named()) {
      if (!roles_.LeftOut().empty()) roles_.response = roles_.LeftOut()[0];
    } else if (options_.needs_response || features <= last) {
      roles_.response = last;
    }
    if (table_.head.kind == TableHead::Kind::kNone) {
      notes_.push_back(
          absl::StrCat("There is no header, so the columns are called x1 to x", last + 1, "."));
    }
    if (roles_.response) {
      notes_.push_back("The column " + InQuotes(names_[*roles_.response]) +
                       " is taken as the response.");
    }
  }

  absl::Status FindResponse() {
    const absl::StatusOr<int> found =
        finder_.Find(Either(options_.response, options_.expected_response, "y"),
                     "name the response with --response");
    if (found.ok()) {
      roles_.response = *found;
      const std::vector<std::string>& written = table_.head.names;
      if (written[*found].empty() ||
          std::count(written.begin(), written.end(), written[*found]) == 1) {
        return absl::OkStatus();
      }
      return absl::InvalidArgumentError(absl::StrCat(
          "has several columns called ", InQuotes(written[*found]), ". Rename all but one."));
    }
    const TableHead::Kind header = table_.head.kind;
    if (options_.response.empty() &&
        (header == TableHead::Kind::kNone ||
         (header == TableHead::Kind::kNumbers && options_.expected_response.empty()))) {
      GuessResponse();
    }
    if (roles_.response || !options_.needs_response) return absl::OkStatus();
    return absl::InvalidArgumentError(absl::StrCat(found.status().message(), MatrixAdvice(table_)));
  }

  absl::Status FindSingleColumns() {
    for (const auto& [flag, given, expected, role] :
         {std::tuple("--weights", options_.weights, std::string(), &roles_.weights),
          std::tuple("--group", options_.group, std::string(), &roles_.group),
          std::tuple("--trials", options_.trials, expected_.trials_name, &roles_.trials),
          std::tuple("--offset", options_.offset, expected_.offset_name, &roles_.offset),
          std::tuple("--counts", options_.counts, expected_.counts_name, &roles_.counts)}) {
      if (given.empty() && expected.empty()) continue;
      const absl::StatusOr<int> found = finder_.Find(
          Either(given, expected),
          absl::StrCat(given.empty() ? "add it, or name another with " : "correct ", flag));
      // A prediction depends on the offset alone.
      if (found.ok() || !given.empty() || options_.needs_response || role == &roles_.offset) {
        ASSIGN_OR_RETURN(*role, found);
      } else if (role == &roles_.trials && roles_.response) {
        notes_.push_back("The responses were left out, since they count out of the column " +
                         InQuotes(expected) + ", which is not there.");
        roles_.response.reset();
      }
    }
    return absl::OkStatus();
  }

  // The columns without a role, but for a gate's, that hold at least as many numbers as texts.
  void TakeNumericColumns() {
    ColumnRoles ungated = roles_;
    ungated.gates.clear();
    std::vector<int> texts;
    std::vector<int> empty;
    for (const int column : ungated.LeftOut()) {
      const ColumnCensus& census = table_.columns[column];
      if (census.is_empty()) {
        if (!table_.head.names[column].empty()) empty.push_back(column);
      } else if (IsRowIndex(table_.head, column)) {
        notes_.push_back(absl::StrCat("Left out column ", column + 1,
                                      ", which has no name and is taken for a row index."));
      } else if (!census.is_text() || Lists(coded_, column)) {
        roles_.features.push_back(column);
      } else if (!Lists(roles_.gates, column)) {
        texts.push_back(column);
      }
    }
    NoteLeftOut(names_, texts, "of text", notes_);
    NoteLeftOut(names_, empty, "with no values", notes_);
  }

  absl::Status FindFeatures() {
    RETURN_IF_ERROR(
        FindListed(options_.features, options_.expected_features, "--features", roles_.features));
    if (!roles_.features.empty()) {
      for (const int column : coded_) {
        if (Lists(roles_.features, column) || Lists(roles_.gates, column)) continue;
        if (column != roles_.response) roles_.features.push_back(column);
      }
      return absl::OkStatus();
    }
    // The columns "row" and "col" make each sample one entry of a matrix.
    if (const auto row = finder_.Find("row"), col = finder_.Find("col"); row.ok() && col.ok()) {
      roles_.kind = DesignKind::kEntry;
      roles_.features = {*row, *col};
      return absl::OkStatus();
    }
    TakeNumericColumns();
    if (!roles_.features.empty()) return absl::OkStatus();
    const std::string advice = EntriesAdvice(table_, roles_);
    return absl::InvalidArgumentError(
        "has no column of numbers to use as a feature. " +
        Either(advice,
               "To use columns of text, name them with --features, or with --row and "
               "--col if they are the rows and columns of a matrix."));
  }

  absl::Status CheckNamedOnce() const {
    std::vector<int> single;
    for (const std::optional<int>& role :
         {roles_.response, roles_.weights, roles_.trials, roles_.offset, roles_.counts}) {
      if (role) single.push_back(*role);
    }
    // A feature may also be a gate or a group's name, and trials or counts may be features.
    std::vector<std::vector<int>> distinct = {single, roles_.features, roles_.gates, {}};
    if (roles_.group) distinct[3] = {*roles_.group};
    for (size_t i = 1; i < distinct.size(); ++i) {
      if (roles_.response) distinct[i].push_back(*roles_.response);
      if (roles_.weights) distinct[i].push_back(*roles_.weights);
    }
    for (std::vector<int>& used : distinct) {
      std::sort(used.begin(), used.end());
      if (const auto twice = std::adjacent_find(used.begin(), used.end()); twice != used.end()) {
        return absl::InvalidArgumentError("the column " + InQuotes(names_[*twice]) +
                                          " is named twice among the response, the features and "
                                          "the other roles. Name it once.");
      }
    }
    return absl::OkStatus();
  }

  // Once a model or a dataset has settled a role, it alone says which columns are factors.
  absl::Status MarkFactor(int column, bool is_settled, bool is_text) {
    const bool expected =
        std::any_of(expected_.factors.begin(), expected_.factors.end(),
                    [&](const Factor& factor) { return SameName(factor.name, names_[column]); });
    if (is_settled && !expected && Lists(coded_, column)) {
      return absl::InvalidArgumentError("the model or dataset has no factor " +
                                        InQuotes(names_[column]) + ". Correct --factors.");
    }
    if (const auto& text = table_.columns[column].first_text;
        is_settled && !expected && is_text && text) {
      return absl::InvalidArgumentError(absl::StrCat(
          PlaceText(text->line, names_[column]), InQuotes(text->text),
          " is not a number, and the model or dataset has no factor of this name. Correct it, or "
          "start another from this table."));
    }
    if (expected || Lists(coded_, column) || is_text) {
      roles_.categories.insert(column);
    }
    return absl::OkStatus();
  }

  absl::Status MarkFactors() {
    for (const int column : roles_.features) {
      if (roles_.kind == DesignKind::kDense) {
        RETURN_IF_ERROR(MarkFactor(column, !options_.expected_features.empty(),
                                   table_.columns[column].is_text()));
      } else if (Lists(roles_.gates, column)) {
        return absl::InvalidArgumentError(
            "an entry's row or column cannot be a gate. To let its entries share a component, name "
            "it with --group.");
      }
    }
    for (const int column : roles_.gates) {
      RETURN_IF_ERROR(
          MarkFactor(column, !expected_.gate_names.empty(), table_.columns[column].is_text()));
    }
    if (!roles_.response) return absl::OkStatus();
    // Text among numbers is a fault, which CheckCells names.
    const ColumnCensus& census = table_.columns[*roles_.response];
    return MarkFactor(*roles_.response,
                      !options_.expected_response.empty() || !options_.needs_response,
                      census.texts > 0 && census.numbers == 0);
  }

  // Names like a_3_7 put the features in order, unless a model or --shape says otherwise.
  void Arrange() {
    const bool is_settled = !options_.expected_features.empty() && options_.expected_shape &&
                            options_.expected_shape->size() == std::ssize(roles_.features);
    if ((!options_.shape && is_settled) ||
        std::any_of(roles_.features.begin(), roles_.features.end(),
                    [&](int column) { return roles_.categories.contains(column); })) {
      return;
    }
    std::vector<int> features = roles_.features;
    std::vector<std::string> remarks;
    const bool listed = !options_.features.empty() || !options_.expected_features.empty();
    const std::optional<Shape> matrix = ArrangeAsMatrix(names_, !listed, features, remarks);
    if (options_.shape && options_.shape != matrix) return;
    roles_.features = std::move(features);
    roles_.shape = matrix;
    notes_.insert(notes_.end(), remarks.begin(), remarks.end());
  }

  const Table& table_;
  const InputOptions& options_;
  const Columns& expected_;
  std::vector<std::string>& notes_;
  const std::vector<std::string> names_;
  const ColumnFinder finder_;
  std::vector<int> coded_;  // The columns of InputOptions::factors.
  ColumnRoles roles_;
};

}  // namespace

std::vector<int> ColumnRoles::Numeric() const {
  std::set<int> used(features.begin(), features.end());
  used.insert(gates.begin(), gates.end());
  if (response) used.insert(*response);
  for (const int column : categories) used.erase(column);
  for (const std::optional<int>& role : {weights, trials, offset, counts}) {
    if (role) used.insert(*role);
  }
  return {used.begin(), used.end()};
}

std::vector<int> ColumnRoles::LeftOut() const {
  std::vector<bool> used(names.size());
  for (const int column : Numeric()) used[column] = true;
  std::vector<int> left_out;
  for (int column = 0; column < std::ssize(names); ++column) {
    if (!used[column] && column != group && !categories.contains(column))
      left_out.push_back(column);
  }
  return left_out;
}

std::string KnownColumn(const InputOptions& options) {
  if (WantsNames(options)) return Either(options.row, options.expected_columns.row_column, "row");
  if (!options.features.empty()) return options.features[0];
  const std::vector<std::string> expected =
      ColumnsBehind(options.expected_features, options.expected_columns.factors);
  return expected.empty() ? Either(options.response, options.expected_response, "y") : expected[0];
}

std::vector<std::string> ColumnsBehind(const std::vector<std::string>& feature_names,
                                       const std::vector<Factor>& factors) {
  std::map<std::string, const Factor*> factor_of;
  for (const Factor& factor : factors) {
    for (const std::string& level : factor.levels) factor_of[factor.name + "=" + level] = &factor;
  }
  std::vector<std::string> columns;
  for (const std::string& name : feature_names) {
    const auto found = factor_of.find(name);
    if (found == factor_of.end()) {
      columns.push_back(name);
    } else if (columns.empty() || columns.back() != found->second->name) {
      columns.push_back(found->second->name);
    }
  }
  return columns;
}

absl::StatusOr<ColumnRoles> AssignRoles(const Table& table, const InputOptions& options,
                                        std::vector<std::string>& notes) {
  return RoleFinder(table, options, notes).Run();
}

absl::Status CheckCells(const Table& table, const std::vector<std::string>& names,
                        const std::vector<int>& columns, std::vector<std::string>& notes) {
  const CellPlace* first = nullptr;
  std::string complaint;
  std::vector<std::string> interpreted;
  std::string example;
  for (const int column : columns) {
    const auto consider = [&](const std::optional<CellPlace>& place, const char* fault) {
      if (!place || (first != nullptr && first->line <= place->line)) return;
      first = &*place;
      complaint = absl::StrCat(PlaceText(place->line, names[column]), InQuotes(place->text), fault,
                               ". Correct it, or leave the cell empty to skip the row.");
    };
    consider(table.columns[column].first_text, " is not a number");
    consider(table.columns[column].first_infinity, " is not a finite number");
    if (const std::optional<CellPlace>& place = table.columns[column].first_interpreted) {
      interpreted.push_back(names[column]);
      const Cell cell = ParseCell(place->text, table.decimal_mark.value_or(DecimalMark::kPoint));
      if (!example.empty()) continue;
      example =
          absl::StrCat(InQuotes(place->text), " was read as ",
                       cell.kind == Cell::Kind::kNumber ? absl::StrCat(cell.value) : "missing");
    }
  }
  if (first != nullptr) return absl::InvalidArgumentError(complaint);
  if (!interpreted.empty()) {
    notes.push_back(absl::StrCat("Some cells of ", QuotedList(interpreted),
                                 " are not plain numbers: ", example, "."));
  }
  return absl::OkStatus();
}

}  // namespace mixsense
