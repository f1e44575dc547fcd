// A sheet of a workbook as a table.
#ifndef CLIENT_FORMATS_SHEET_H_
#define CLIENT_FORMATS_SHEET_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/table.h"
#include "client/formats/table_edges.h"

namespace mixsense {

struct SheetCell {
  int column = 0;
  bool is_number = false;  // Then the text has a decimal point, whatever the sheet shows.
  std::string text;
};

struct SheetRow {
  int64_t line = 0;
  std::vector<SheetCell> cells;  // At least one, by rising column. None is empty.
};

using Sheet = std::vector<SheetRow>;  // By rising line.

absl::StatusOr<Table> TableInSheet(Sheet sheet, const TableClues& clues,
                                   std::optional<DecimalMark> mark,
                                   std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_SHEET_H_
