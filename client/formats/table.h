// The cells of a table, whatever kind of file held them.
#ifndef CLIENT_FORMATS_TABLE_H_
#define CLIENT_FORMATS_TABLE_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "client/formats/cell.h"
#include "client/formats/line_map.h"
#include "client/formats/names.h"

namespace mixsense {

struct CellPlace {
  int64_t line = 0;
  std::string text;
};

struct ColumnCensus {
  // Counts a cell, and returns its number, or NaN.
  double Take(const Cell& cell, std::string_view text, int64_t line);
  // Counts later rows.
  void Add(const ColumnCensus& later);
  bool is_empty() const { return numbers + texts == 0; }
  bool is_text() const { return texts > numbers; }

  int64_t numbers = 0;
  int64_t texts = 0;
  std::optional<CellPlace> first_text;
  std::optional<CellPlace> first_infinity;
  std::optional<CellPlace> first_interpreted;
  std::optional<CellPlace> first_comma;  // A number, under either mark, with a comma in it.
};

struct TableHead {
  enum class Kind { kNone, kNames, kNumbers };

  Kind kind = Kind::kNone;
  // Trimmed, and empty for a column without a name. Without a header: x1, x2, ...
  std::vector<std::string> names;
};

// The cells of these columns as they are written, in these rising rows, or in all if that is null.
using TextReader = std::function<std::vector<TextColumn>(const std::vector<int>& columns,
                                                         const std::vector<int64_t>* rows)>;

struct Table {
  // Room for so many rows under this head.
  static absl::StatusOr<Table> Create(TableHead head, int64_t most_rows);

  int width() const { return static_cast<int>(columns.size()); }
  int64_t row_count() const { return lines.size(); }
  double* row(int64_t index) const {
    return reinterpret_cast<double*>(values.get()) + index * width();
  }

  TableHead head;
  std::vector<ColumnCensus> columns;
  LineMap lines;                 // Rows with nothing in them are not rows, except in a matrix.
  std::shared_ptr<char> values;  // Row after row; NaN for a cell that is missing or text.
  TextReader read_texts;
  // Unset if no cell had a comma in its number.
  std::optional<DecimalMark> decimal_mark;
};

// `line 41, column "y": `
std::string PlaceText(int64_t line, const std::string& column);

// Without a decimal mark, takes the one under which more cells are numbers. InvalidArgument, with
// the line, if that leaves the mark open.
absl::StatusOr<Table> WithBestMark(std::optional<DecimalMark> mark,
                                   absl::FunctionRef<absl::StatusOr<Table>(DecimalMark)> parse);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_TABLE_H_
