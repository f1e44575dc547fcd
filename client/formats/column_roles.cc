#include "client/formats/column_roles.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

using Notes = std::vector<std::string>;

// Names a nameless column by its position, and a second "x" as "x.1".
std::vector<std::string> UniqueNames(const std::vector<std::string>& header, Notes& notes) {
  std::vector<std::string> names;
  std::set<std::string> taken(header.begin(), header.end());
  std::map<std::string, int> repeats;
  for (const std::string& written : header) {
    std::string name = written.empty() ? absl::StrCat("column ", names.size() + 1) : written;
    if (int& repeat = repeats[name]; repeat++ > 0) {
      const std::string base = name;
      for (--repeat; !taken.insert(name).second || name == base;) {
        name = absl::StrCat(base, ".", repeat++);
      }
      notes.push_back(absl::StrCat("Column ", names.size() + 1, " repeats the name ",
                                   InQuotes(base), ", so it is called ", InQuotes(name), "."));
    }
    names.push_back(std::move(name));
  }
  return names;
}

class ColumnFinder {
 public:
  explicit ColumnFinder(const std::vector<std::string>& names) : names_(names) {
    for (size_t column = 0; column < names.size(); ++column) exact_[names[column]] = column;
  }

  // `advice` ends the error's sentence.
  absl::StatusOr<int> Find(const std::string& name, const std::string& advice) const {
    if (const auto found = exact_.find(name); found != exact_.end()) return found->second;
    std::vector<std::string> similar;
    std::copy_if(names_.begin(), names_.end(), std::back_inserter(similar),
                 [&](const std::string& other) { return SameName(name, other); });
    if (similar.size() == 1) return exact_.at(similar[0]);
    if (similar.empty()) {
      return absl::InvalidArgumentError(absl::StrCat("has no column ", InQuotes(name),
                                                     ". Its columns are ", QuotedList(names_), "; ",
                                                     advice, "."));
    }
    return absl::InvalidArgumentError(absl::StrCat(InQuotes(name), " could be any of the columns ",
                                                   QuotedList(similar), ". Spell it exactly."));
  }

 private:
  const std::vector<std::string>& names_;
  std::map<std::string, int> exact_;
};

std::vector<std::string> NamesOf(const ColumnRoles& roles, const std::vector<int>& columns) {
  std::vector<std::string> names(columns.size());
  std::transform(columns.begin(), columns.end(), names.begin(),
                 [&](int column) { return roles.names[column]; });
  return names;
}

void NoteLeftOut(const std::vector<std::string>& names, const char* reason, Notes& notes) {
  if (names.empty()) return;
  notes.push_back(absl::StrCat("Left out ", Counted(std::ssize(names), "column"), " ", reason, ": ",
                               QuotedList(names), "."));
}

// The columns without another role that hold at least as many numbers as texts.
std::vector<int> NumericColumns(const TableLayout& layout, const Table& table,
                                const ColumnRoles& roles, Notes& notes) {
  std::vector<int> numeric;
  std::vector<std::string> texts;
  std::vector<std::string> empty;
  for (int column = 0; column < std::ssize(table.columns); ++column) {
    const ColumnCensus& census = table.columns[column];
    const std::string& written = layout.names[column];
    if (column == roles.response || column == roles.weights || column == roles.group) continue;
    if (census.numbers + census.texts == 0) {
      if (!written.empty()) empty.push_back(roles.names[column]);
    } else if ((column == 0 && written.empty()) || written.starts_with("Unnamed: 0")) {
      notes.push_back(absl::StrCat("Left out column ", column + 1,
                                   ", which has no name and is taken for a row index."));
    } else if (census.texts > census.numbers) {
      texts.push_back(roles.names[column]);
    } else {
      numeric.push_back(column);
    }
  }
  NoteLeftOut(texts, "of text", notes);
  NoteLeftOut(empty, "with no values", notes);
  return numeric;
}

// If features named like a_3_7 fill a matrix, keeps those alone, in row-major order.
std::optional<Shape> ArrangeAsMatrix(ColumnRoles& roles, bool may_leave_out, Notes& notes) {
  std::map<std::pair<int, int>, int> entries;
  std::set<int> rows;
  std::set<int> cols;
  std::set<std::string> stems;
  std::vector<int> others;
  for (const int column : roles.features) {
    const std::vector<std::string> parts = absl::StrSplit(roles.names[column], '_');
    int row = 0;
    int col = 0;
    if (parts.size() < 3 || !absl::SimpleAtoi(parts.end()[-2], &row) ||
        !absl::SimpleAtoi(parts.back(), &col) ||
        !entries.emplace(std::pair(row, col), column).second) {
      others.push_back(column);
      continue;
    }
    stems.insert(parts[0]);
    rows.insert(row);
    cols.insert(col);
  }
  const Shape shape{std::ssize(rows), std::ssize(cols)};
  if (stems.size() != 1 || (!others.empty() && (!may_leave_out || shape.is_vector()))) {
    return std::nullopt;
  }
  if (std::ssize(entries) != shape.size()) {
    notes.push_back(absl::StrCat("The columns' names suggest ", ToString(shape), " designs, but ",
                                 "only ", entries.size(), " entries are there, so the features ",
                                 "are taken as a vector."));
    return std::nullopt;
  }
  NoteLeftOut(NamesOf(roles, others), "outside the matrix that the other names describe", notes);
  roles.features.clear();
  for (const auto& [entry, column] : entries) roles.features.push_back(column);
  return shape;
}

absl::Status ChooseShape(const InputOptions& options, bool named, ColumnRoles& roles,
                         Notes& notes) {
  const int64_t count = std::ssize(roles.features);
  if (count == 0)
    return absl::InvalidArgumentError("has no column of numbers to use as a feature.");
  std::optional<Shape> shape = options.shape;
  if (!shape && options.expected_shape && options.expected_shape->size() == count &&
      !options.expected_features.empty()) {
    shape = options.expected_shape;
  } else {
    ColumnRoles arranged = roles;
    Notes remarks;
    const std::optional<Shape> matrix = ArrangeAsMatrix(arranged, !named, remarks);
    if (!shape || shape == matrix) {
      roles = std::move(arranged);
      notes.insert(notes.end(), remarks.begin(), remarks.end());
      shape = matrix;
    }
  }
  if (!shape && options.expected_shape && options.expected_shape->size() == count) {
    shape = options.expected_shape;
  }
  roles.shape = shape.value_or(Shape{count, 1});
  if (roles.shape.size() == std::ssize(roles.features)) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "has ", Counted(count, "feature"), ", but --shape ", ToString(roles.shape), " needs ",
      roles.shape.size(), ". Change the shape, or choose columns with --features."));
}

absl::Status CheckCells(const Table& table, const ColumnRoles& roles) {
  const CellPlace* first = nullptr;
  std::string complaint;
  for (const int column : roles.Used()) {
    const auto consider = [&](const std::optional<CellPlace>& place, const char* fault) {
      if (!place || (first != nullptr && first->line <= place->line)) return;
      first = &*place;
      complaint = absl::StrCat("line ", place->line, ", column ", InQuotes(roles.names[column]),
                               ": ", InQuotes(place->text), fault,
                               ". Correct it, or leave the cell empty to skip the row.");
    };
    consider(table.columns[column].first_text, " is not a number");
    consider(table.columns[column].first_infinity, " is not a finite number");
  }
  return first == nullptr ? absl::OkStatus() : absl::InvalidArgumentError(complaint);
}

absl::Status FindResponse(const TableLayout& layout, const InputOptions& options,
                          const ColumnFinder& finder, ColumnRoles& roles, Notes& notes) {
  const int last = std::ssize(roles.names) - 1;
  if (!layout.has_header && options.response.empty()) {
    const bool all_are_features = options.expected_shape && options.expected_shape->size() > last;
    if (options.needs_response || !all_are_features) roles.response = last;
    notes.push_back(absl::StrCat("There is no header, so the columns are called x1 to x", last + 1,
                                 roles.response ? "; the last is taken as the response." : "."));
    return absl::OkStatus();
  }
  const absl::StatusOr<int> found =
      finder.Find(ResponseName(options), "name the response with --response");
  if (!found.ok()) return options.needs_response ? found.status() : absl::OkStatus();
  roles.response = *found;
  if (!layout.names[*found].empty() &&
      std::count(layout.names.begin(), layout.names.end(), layout.names[*found]) > 1) {
    return absl::InvalidArgumentError(absl::StrCat(
        "has several columns called ", InQuotes(layout.names[*found]), ". Rename all but one."));
  }
  return absl::OkStatus();
}

// The columns "row" and "col" make each sample one entry of a matrix.
bool FindEntryColumns(const ColumnFinder& finder, ColumnRoles& roles, Notes& notes) {
  const absl::StatusOr<int> row = finder.Find("row", "");
  const absl::StatusOr<int> col = finder.Find("col", "");
  if (!row.ok() || !col.ok()) return false;
  roles.kind = DesignKind::kEntry;
  roles.features = {*row, *col};
  const std::vector<int> used = roles.Used();
  std::vector<int> others;
  for (int column = 0; column < std::ssize(roles.names); ++column) {
    if (column != roles.group && std::count(used.begin(), used.end(), column) == 0) {
      others.push_back(column);
    }
  }
  NoteLeftOut(NamesOf(roles, others),
              "since \"row\" and \"col\" make each sample an entry of a matrix (for a regression, "
              "give --features)",
              notes);
  return true;
}

}  // namespace

std::string ResponseName(const InputOptions& options) {
  if (!options.response.empty()) return options.response;
  return options.expected_response.empty() ? "y" : options.expected_response;
}

std::vector<int> ColumnRoles::Used() const {
  std::vector<int> used = features;
  if (response) used.push_back(*response);
  if (weights) used.push_back(*weights);
  return used;
}

absl::StatusOr<ColumnRoles> AssignRoles(const TableLayout& layout, const Table& table,
                                        const InputOptions& options, Notes& notes) {
  ColumnRoles roles;
  roles.names = UniqueNames(layout.names, notes);
  const ColumnFinder finder(roles.names);
  RETURN_IF_ERROR(FindResponse(layout, options, finder, roles, notes));
  if (!options.weights.empty()) {
    ASSIGN_OR_RETURN(roles.weights, finder.Find(options.weights, "correct --weights"));
  }
  if (!options.group.empty()) {
    ASSIGN_OR_RETURN(roles.group, finder.Find(options.group, "correct --group"));
  }

  const bool given = !options.features.empty();
  for (const std::string& name : given ? options.features : options.expected_features) {
    ASSIGN_OR_RETURN(const int column,
                     finder.Find(name, given ? "correct --features"
                                             : "rename one, or list the features in the model's "
                                               "order with --features"));
    roles.features.push_back(column);
  }
  const bool named = !roles.features.empty();
  if (!named && !FindEntryColumns(finder, roles, notes)) {
    roles.features = NumericColumns(layout, table, roles, notes);
  }
  if (options.required_kind == DesignKind::kEntry && roles.kind != DesignKind::kEntry) {
    return absl::InvalidArgumentError(
        "the dataset holds entry designs, so a table needs the columns \"row\" and \"col\", and no "
        "--features.");
  }
  RETURN_IF_ERROR(CheckKind(roles.kind, options));
  std::vector<int> used = roles.Used();
  // A group's name may serve as a feature, and entries may be grouped by their row.
  if (roles.group && (roles.group == roles.response || roles.group == roles.weights)) {
    used.push_back(*roles.group);
  }
  std::sort(used.begin(), used.end());
  if (const auto twice = std::adjacent_find(used.begin(), used.end()); twice != used.end()) {
    return absl::InvalidArgumentError(
        absl::StrCat("the column ", InQuotes(roles.names[*twice]),
                     " is named twice among the response, the features, the weights and the group. "
                     "Name it once."));
  }
  if (roles.kind == DesignKind::kDense) RETURN_IF_ERROR(ChooseShape(options, named, roles, notes));
  RETURN_IF_ERROR(CheckCells(table, roles));
  return roles;
}

}  // namespace mixsense
