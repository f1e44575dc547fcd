// The cells of a table as numbers, parsed on all threads.
#ifndef CLIENT_FORMATS_TABLE_H_
#define CLIENT_FORMATS_TABLE_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/cell.h"
#include "client/formats/table_layout.h"

namespace mixsense {

struct CellPlace {
  int64_t line = 0;
  std::string text;
};

struct ColumnCensus {
  int64_t numbers = 0;
  int64_t texts = 0;
  std::optional<CellPlace> first_text;
  std::optional<CellPlace> first_infinity;
};

struct Table {
  double* row(int64_t index) const {
    return reinterpret_cast<double*>(values.get()) + index * std::ssize(columns);
  }

  std::vector<ColumnCensus> columns;
  std::vector<int64_t> lines;    // Each row's line. Rows with nothing in them are not rows.
  std::shared_ptr<char> values;  // Row after row; NaN for a cell that is missing or text.
  // Unset if no cell had a comma in its number.
  std::optional<DecimalMark> decimal_mark;
};

// Without a decimal mark, takes the one under which more cells are numbers. InvalidArgument, with
// the line, if that leaves the mark open, if a row has the wrong number of cells, or if a quote is
// never closed.
absl::StatusOr<Table> ParseTable(const TableLayout& layout, std::optional<DecimalMark> mark);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_H_
