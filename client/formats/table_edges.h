// Telling the rows of a table from the title, the header, the totals and the footnotes around them.
#ifndef CLIENT_FORMATS_TABLE_EDGES_H_
#define CLIENT_FORMATS_TABLE_EDGES_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "client/formats/cell.h"
#include "client/formats/table.h"

namespace mixsense {

// Enough records to get past any title, or any footnotes, and few enough to cost nothing.
inline constexpr size_t kProbedRecords = 64;

// What the caller knows of the table.
struct TableClues {
  std::string column;  // The name of one that it should have.
  bool is_matrix = false;
  bool needs_response = true;
};

// A line of text, or a row of a sheet.
struct Record {
  Record(int64_t first_line, std::vector<std::string_view> cells);

  int64_t Count(Cell::Kind kind) const;
  int64_t Filled() const { return std::ssize(fields) - Count(Cell::Kind::kMissing); }
  bool Has(std::string_view name) const;

  int64_t line;
  std::vector<std::string_view> fields;
  std::vector<Cell::Kind> kinds;  // Under either decimal mark.
};

// Whether two column names differ only in letter case and spacing.
bool SameName(std::string_view a, std::string_view b);

struct TableTop {
  size_t record = 0;  // The header, or without one the first row.
  TableHead::Kind header = TableHead::Kind::kNone;
  std::vector<bool> is_numeric;  // For each column.
};

// `records` are the first that are not empty, and a row has `width` fields. Nothing if there are no
// rows: none with a number, and none under a header with the column of the clues.
std::optional<TableTop> FindTop(const std::vector<Record>& records, size_t width,
                                const TableClues& clues);

// The head that the top gives, if a header's cells are `cells`. Notes a title above it.
TableHead HeadAt(const std::vector<Record>& records, const TableTop& top,
                 const std::vector<std::string>& cells, std::vector<std::string>& notes);

// How many of `tail`, the last records that are not empty, are rows. Notes the footnotes and totals
// that follow them. `is_new` tells whether no record before this one has the text.
size_t RowsInTail(const std::vector<Record>& tail, const std::vector<bool>& is_numeric,
                  const TableClues& clues,
                  absl::FunctionRef<bool(size_t record, std::string_view text)> is_new,
                  std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_EDGES_H_
