#include "client/formats/table.h"

#include <cmath>
#include <limits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/bytes.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

int64_t CountNumbers(const Table& table) {
  int64_t numbers = 0;
  for (const ColumnCensus& column : table.columns) numbers += column.numbers;
  return numbers;
}

std::optional<CellPlace> FirstComma(const Table& table) {
  std::optional<CellPlace> first;
  for (const ColumnCensus& column : table.columns) {
    const std::optional<CellPlace>& comma = column.first_comma;
    if (comma && (!first || comma->line < first->line)) first = comma;
  }
  return first;
}

}  // namespace

double ColumnCensus::Take(const Cell& cell, std::string_view text, int64_t line) {
  const auto keep_first = [&](std::optional<CellPlace>& place) {
    if (!place) place = CellPlace{line, std::string(Trim(text))};
  };
  const bool is_number = cell.kind == Cell::Kind::kNumber;
  numbers += is_number ? 1 : 0;
  if (std::isinf(cell.value)) keep_first(first_infinity);
  if (cell.is_interpreted) keep_first(first_interpreted);
  if (cell.kind == Cell::Kind::kText) {
    ++texts;
    keep_first(first_text);
  }
  if (!first_comma && text.find(',') != std::string_view::npos &&
      (is_number || ParseCell(text, DecimalMark::kComma).kind == Cell::Kind::kNumber)) {
    keep_first(first_comma);
  }
  return is_number ? cell.value : std::numeric_limits<double>::quiet_NaN();
}

void ColumnCensus::Add(const ColumnCensus& later) {
  numbers += later.numbers;
  texts += later.texts;
  for (const auto first : {&ColumnCensus::first_text, &ColumnCensus::first_infinity,
                           &ColumnCensus::first_interpreted, &ColumnCensus::first_comma}) {
    if (!(this->*first)) this->*first = later.*first;
  }
}

absl::StatusOr<Table> Table::Create(TableHead head, int64_t most_rows) {
  Table table;
  table.columns.resize(head.names.size());
  table.head = std::move(head);
  ASSIGN_OR_RETURN(table.values, Allocate(most_rows * table.width() * sizeof(double)));
  return table;
}

std::string PlaceText(int64_t line, const std::string& column) {
  return absl::StrCat("line ", line, ", column ", InQuotes(column), ": ");
}

absl::StatusOr<Table> WithBestMark(std::optional<DecimalMark> mark,
                                   absl::FunctionRef<absl::StatusOr<Table>(DecimalMark)> parse) {
  ASSIGN_OR_RETURN(Table first, parse(mark.value_or(DecimalMark::kPoint)));
  first.decimal_mark = mark;
  const std::optional<CellPlace> comma = FirstComma(first);
  if (mark || !comma) return first;

  ASSIGN_OR_RETURN(Table second, parse(DecimalMark::kComma));
  const int64_t lead_of_point = CountNumbers(first) - CountNumbers(second);
  if (lead_of_point == 0) {
    return absl::InvalidArgumentError(absl::StrCat(
        "line ", comma->line, ": the comma in ", InQuotes(comma->text),
        " may mark decimals or thousands. Give --decimal-mark comma or --decimal-mark point."));
  }
  first.decimal_mark = DecimalMark::kPoint;
  second.decimal_mark = DecimalMark::kComma;
  return std::move(lead_of_point > 0 ? first : second);
}

}  // namespace mixsense
