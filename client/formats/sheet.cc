#include "client/formats/sheet.h"

#include <algorithm>
#include <limits>
#include <memory>
#include <span>
#include <utility>

#include "core/status/macros.h"

namespace mixsense {
namespace {

// A sheet whose rows and columns span more than this is stray cells far apart, not a table.
constexpr int64_t kMostSheetCells = 1 << 28;

// The columns from the first to the last in which some rows have a cell.
struct ColumnSpan {
  explicit ColumnSpan(std::span<const SheetRow> rows) {
    for (const SheetRow& row : rows) {
      first = std::min(first, row.cells.front().column);
      last = std::max(last, row.cells.back().column);
    }
  }
  int width() const { return last - first + 1; }

  int first = std::numeric_limits<int>::max();
  int last = 0;
};

std::vector<Record> RecordsOf(std::span<const SheetRow> rows, ColumnSpan span) {
  std::vector<Record> records;
  for (const SheetRow& row : rows) {
    std::vector<std::string_view> fields(span.width());
    for (const SheetCell& cell : row.cells) fields[cell.column - span.first] = cell.text;
    Record record(row.line, std::move(fields));
    if (record.Filled() > 0) records.push_back(std::move(record));
  }
  return records;
}

std::string_view TextAt(const SheetRow& row, int column) {
  const auto cell = std::partition_point(row.cells.begin(), row.cells.end(),
                                         [&](const SheetCell& one) { return one.column < column; });
  return cell != row.cells.end() && cell->column == column ? cell->text : std::string_view();
}

TextReader ReaderOf(std::shared_ptr<const Sheet> body, int first_column) {
  return [body = std::move(body), first_column](const std::vector<int>& columns,
                                                const std::vector<int64_t>* rows) {
    std::vector<TextColumn> result;
    for (const int column : columns) {
      Dictionary texts;
      std::vector<int32_t> codes(rows == nullptr ? body->size() : rows->size());
      for (size_t at = 0; at < codes.size(); ++at) {
        const SheetRow& row = (*body)[rows == nullptr ? at : (*rows)[at]];
        codes[at] = texts.Code(TextAt(row, first_column + column));
      }
      result.push_back({texts.texts(), std::move(codes)});
    }
    return result;
  };
}

absl::StatusOr<Table> ParseBody(const Sheet& body, const TableHead& head, int first_column,
                                DecimalMark mark) {
  ASSIGN_OR_RETURN(Table table, Table::Create(head, std::ssize(body)));
  for (const SheetRow& row : body) {
    double* values = table.row(table.row_count());
    std::fill_n(values, table.width(), std::numeric_limits<double>::quiet_NaN());
    for (const SheetCell& cell : row.cells) {
      const int at = cell.column - first_column;
      const Cell parsed = ParseCell(cell.text, cell.is_number ? DecimalMark::kPoint : mark);
      values[at] = table.columns[at].Take(parsed, cell.text, row.line);
    }
    table.lines.Append(row.line);
  }
  return table;
}

// In a matrix, a row of holes keeps its place.
Sheet WithEmptyRows(Sheet rows) {
  Sheet all;
  for (SheetRow& row : rows) {
    while (!all.empty() && all.back().line + 1 < row.line) all.push_back({all.back().line + 1, {}});
    all.push_back(std::move(row));
  }
  return all;
}

}  // namespace

absl::StatusOr<Table> TableInSheet(Sheet sheet, const TableClues& clues,
                                   std::optional<DecimalMark> mark,
                                   std::vector<std::string>& notes) {
  const ColumnSpan whole(sheet);
  if (sheet.back().line * whole.width() > kMostSheetCells) {
    return absl::InvalidArgumentError("the sheet's cells lie too far apart. Remove stray cells.");
  }
  const size_t probed = std::min(sheet.size(), kProbedRecords);
  const std::vector<Record> records = RecordsOf(std::span(sheet).first(probed), whole);
  const std::optional<TableTop> top = FindTop(records, whole.width(), clues);
  if (!top) return absl::InvalidArgumentError("has no rows of numbers, so there are no samples.");
  const auto row_on = [&](int64_t line) {
    return std::partition_point(sheet.begin(), sheet.end(),
                                [&](const SheetRow& row) { return row.line < line; });
  };
  const auto first = row_on(records[top->record].line);
  const auto first_row = first + (top->header == TableHead::Kind::kNone ? 0 : 1);

  std::vector<std::string> last_notes;
  const std::vector<Record> tail =
      RecordsOf({std::max(first_row, sheet.end() - probed), sheet.end()}, whole);
  const auto is_new = [&](size_t record, std::string_view text) {
    return std::none_of(first_row, row_on(tail[record].line), [&](const SheetRow& row) {
      return std::any_of(row.cells.begin(), row.cells.end(),
                         [&](const SheetCell& cell) { return cell.text == text; });
    });
  };
  const size_t rows = RowsInTail(tail, top->is_numeric, clues, is_new, last_notes);
  const auto end = rows < tail.size() ? row_on(tail[rows].line) : sheet.end();

  const ColumnSpan span({first, end});
  std::vector<std::string> cells(span.width());
  for (const SheetCell& cell : first->cells) cells[cell.column - span.first] = cell.text;
  const TableHead head = HeadAt(records, *top, cells, notes);
  notes.insert(notes.end(), last_notes.begin(), last_notes.end());
  Sheet body(std::make_move_iterator(first_row), std::make_move_iterator(end));
  if (clues.is_matrix) body = WithEmptyRows(std::move(body));
  ASSIGN_OR_RETURN(Table table, WithBestMark(mark, [&](DecimalMark tried) {
                     return ParseBody(body, head, span.first, tried);
                   }));
  table.read_texts = ReaderOf(std::make_shared<const Sheet>(std::move(body)), span.first);
  return table;
}

}  // namespace mixsense
