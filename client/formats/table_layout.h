// Finding a table in text: its separator, its header, and where its rows begin and end.
#ifndef CLIENT_FORMATS_TABLE_LAYOUT_H_
#define CLIENT_FORMATS_TABLE_LAYOUT_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/table.h"
#include "client/formats/table_edges.h"

namespace mixsense {

struct TableLayout {
  char separator = ',';
  TableHead head;
  std::vector<bool> is_numeric;  // For each column, by the first rows.
  bool keeps_empty_rows = false;
  std::string_view body;  // The rows, within the text.
  int64_t body_line = 1;  // The line on which they begin.
};

// Looks at the first lines. Adds a note for whatever it passes over.
absl::StatusOr<TableLayout> DetectLayout(std::string_view text, const TableClues& clues,
                                         std::vector<std::string>& notes);

// Takes totals and footnotes off the end of the body, with a note.
void TrimBody(const TableClues& clues, TableLayout& layout, std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_LAYOUT_H_
