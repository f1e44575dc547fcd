// Delimited text as a table, parsed on all threads.
#ifndef CLIENT_FORMATS_TEXT_TABLE_H_
#define CLIENT_FORMATS_TEXT_TABLE_H_

#include <optional>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/table.h"
#include "client/formats/table_layout.h"

namespace mixsense {

// `text` holds the layout's body. InvalidArgument, with the line, if a row has the wrong number of
// cells, or if a quote is never closed.
absl::StatusOr<Table> ParseTable(const Bytes& text, const TableLayout& layout,
                                 std::optional<DecimalMark> mark);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TEXT_TABLE_H_
