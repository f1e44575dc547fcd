// Finding a table in text: its separator, its header, and where its rows begin and end.
#ifndef CLIENT_FORMATS_TABLE_LAYOUT_H_
#define CLIENT_FORMATS_TABLE_LAYOUT_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace mixsense {

struct TableLayout {
  char separator = ',';
  bool has_header = false;
  // Trimmed, and empty for a column without a name. Without a header: x1, x2, ...
  std::vector<std::string> names;
  std::string_view body;  // The rows, within the text.
  int64_t body_line = 1;  // The line on which they begin.
};

// Whether two column names differ only in letter case and spacing.
bool SameName(std::string_view a, std::string_view b);

// Looks at the first lines and the last. Where several lines could be the header, one that has a
// column named `expected` wins. Adds a note for whatever it passes over.
absl::StatusOr<TableLayout> DetectLayout(std::string_view text, std::string_view expected,
                                         std::vector<std::string>& notes);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_LAYOUT_H_
