#include "client/formats/column_names.h"

#include <algorithm>
#include <set>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/formats/messages.h"
#include "client/formats/table_edges.h"

namespace mixsense {

std::vector<std::string> UniqueNames(const TableHead& head, std::vector<std::string>& notes) {
  std::vector<std::string> names;
  std::set<std::string> taken(head.names.begin(), head.names.end());
  std::map<std::string, int> repeats;
  for (const std::string& written : head.names) {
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

bool IsRowIndex(const TableHead& head, int column) {
  return (column == 0 && head.names[0].empty()) || head.names[column].starts_with("Unnamed: 0");
}

ColumnFinder::ColumnFinder(const std::vector<std::string>& names, TableHead::Kind header)
    : names_(names) {
  for (int column = 0; column < std::ssize(names); ++column) {
    if (header == TableHead::Kind::kNumbers) exact_.emplace(absl::StrCat("x", column + 1), column);
    exact_[names[column]] = column;
  }
}

absl::StatusOr<int> ColumnFinder::Find(const std::string& name, const std::string& advice) const {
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

void NoteLeftOut(const std::vector<std::string>& names, const std::vector<int>& columns,
                 const std::string& reason, std::vector<std::string>& notes) {
  if (columns.empty()) return;
  std::vector<std::string> listed(columns.size());
  std::transform(columns.begin(), columns.end(), listed.begin(), [&](int at) { return names[at]; });
  notes.push_back(absl::StrCat("Left out ", Counted(std::ssize(listed), "column"), " ", reason,
                               ": ", QuotedList(listed), "."));
}

std::optional<Shape> ArrangeAsMatrix(const std::vector<std::string>& names, bool may_leave_out,
                                     std::vector<int>& features, std::vector<std::string>& notes) {
  std::map<std::pair<int, int>, int> entries;
  std::set<int> rows;
  std::set<int> cols;
  std::set<std::string> stems;
  std::vector<int> others;
  for (const int column : features) {
    const std::vector<std::string> parts = absl::StrSplit(names[column], '_');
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
  NoteLeftOut(names, others, "outside the matrix that the other names describe", notes);
  features.clear();
  for (const auto& [entry, column] : entries) features.push_back(column);
  return shape;
}

}  // namespace mixsense
