#include "client/formats/table.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/bytes.h"
#include "client/formats/field_scanner.h"
#include "client/formats/messages.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Small enough to balance the threads, large enough that each chunk's census costs nothing.
constexpr size_t kChunkBytes = 512 << 10;

// Whole lines of the body, and what parsing them found.
struct Chunk {
  std::string_view text;
  int64_t first_line = 0;
  int64_t first_slot = 0;  // The row of the table at which it may write.

  absl::Status status;
  bool open_quote = false;
  std::vector<int64_t> lines;
  std::vector<ColumnCensus> columns;
  std::optional<CellPlace> first_comma;  // A number, under either mark, with a comma in it.
};

struct ParsedTable {
  Table table;
  std::optional<CellPlace> first_comma;
};

std::vector<Chunk> SplitAtLineEnds(std::string_view body, size_t chunk_bytes) {
  std::vector<Chunk> chunks;
  while (!body.empty()) {
    const size_t end = std::min(body.find('\n', chunk_bytes), body.size() - 1) + 1;
    chunks.emplace_back().text = body.substr(0, end);
    body.remove_prefix(end);
  }
  return chunks;
}

void ParseFields(const std::vector<std::string_view>& fields, DecimalMark mark, int64_t line,
                 double* row, Chunk& chunk) {
  for (size_t index = 0; index < chunk.columns.size(); ++index) {
    const std::string_view field = fields[index];
    const Cell cell = ParseCell(field, mark);
    const bool is_number = cell.kind == Cell::Kind::kNumber;
    const auto keep_first = [&](std::optional<CellPlace>& place) {
      if (!place) place = CellPlace{line, std::string(Trim(field))};
    };
    ColumnCensus& column = chunk.columns[index];
    row[index] = is_number ? cell.value : std::numeric_limits<double>::quiet_NaN();
    column.numbers += is_number ? 1 : 0;
    if (std::isinf(row[index])) keep_first(column.first_infinity);
    if (cell.kind == Cell::Kind::kText) {
      ++column.texts;
      keep_first(column.first_text);
    }
    if (!chunk.first_comma && field.find(',') != std::string_view::npos &&
        (is_number || ParseCell(field, DecimalMark::kComma).kind == Cell::Kind::kNumber)) {
      keep_first(chunk.first_comma);
    }
  }
}

absl::Status ParseChunk(const TableLayout& layout, DecimalMark mark, const Table& table,
                        Chunk& chunk) {
  const int64_t width = std::ssize(layout.names);
  const auto is_blank = [](std::string_view field) { return Trim(field).empty(); };
  chunk.columns.resize(width);
  int64_t plain_rows = 0;
  for (FieldScanner scanner(chunk.text, layout.separator, chunk.first_line); !scanner.done();) {
    const int64_t line = scanner.line();
    double* row = table.row(chunk.first_slot + std::ssize(chunk.lines));
    if (scanner.NextNumbers(row, width, static_cast<char>(mark))) {
      ++plain_rows;
      chunk.lines.push_back(line);
      continue;
    }
    const std::vector<std::string_view>& fields = scanner.NextRecord();
    chunk.open_quote = scanner.open_quote();
    if (chunk.open_quote) {
      return absl::InvalidArgumentError(
          absl::StrCat("line ", line, ": a quote is never closed. Close or remove it."));
    }
    if (std::all_of(fields.begin(), fields.end(), is_blank)) continue;
    if (std::ssize(fields) < width ||
        !std::all_of(fields.begin() + width, fields.end(), is_blank)) {
      return absl::InvalidArgumentError(absl::StrCat(
          "line ", line, ": has ", Counted(std::ssize(fields), "cell"), ", starting with ",
          InQuotes(fields[0]), ", but the table has ", Counted(width, "column"), ". ",
          std::ssize(fields) < width ? "If the file is not cut off, complete or remove the line."
                                     : "Put quotes around cells that hold the separator."));
    }
    ParseFields(fields, mark, line, row, chunk);
    chunk.lines.push_back(line);
  }
  for (ColumnCensus& column : chunk.columns) column.numbers += plain_rows;
  return absl::OkStatus();
}

void AppendChunk(const Chunk& chunk, ParsedTable& parsed) {
  Table& table = parsed.table;
  if (chunk.first_slot != std::ssize(table.lines)) {
    std::memmove(table.row(std::ssize(table.lines)), table.row(chunk.first_slot),
                 chunk.lines.size() * table.columns.size() * sizeof(double));
  }
  table.lines.insert(table.lines.end(), chunk.lines.begin(), chunk.lines.end());
  if (!parsed.first_comma) parsed.first_comma = chunk.first_comma;
  for (size_t index = 0; index < table.columns.size(); ++index) {
    ColumnCensus& total = table.columns[index];
    const ColumnCensus& part = chunk.columns[index];
    total.numbers += part.numbers;
    total.texts += part.texts;
    if (!total.first_text) total.first_text = part.first_text;
    if (!total.first_infinity) total.first_infinity = part.first_infinity;
  }
}

absl::StatusOr<ParsedTable> ParseWithMark(const TableLayout& layout, DecimalMark mark,
                                          size_t chunk_bytes = kChunkBytes) {
  std::vector<Chunk> chunks = SplitAtLineEnds(layout.body, chunk_bytes);
  std::vector<int64_t> line_ends(chunks.size());
  ParallelFor(std::ssize(chunks), [&](int64_t i) { line_ends[i] = CountLineEnds(chunks[i].text); });
  int64_t lines = 0;
  for (size_t i = 0; i < chunks.size(); lines += line_ends[i++]) {
    chunks[i].first_slot = lines;
    chunks[i].first_line = layout.body_line + lines;
  }

  ParsedTable parsed;
  parsed.table.columns.resize(layout.names.size());
  parsed.table.lines.reserve(lines + 1);
  ASSIGN_OR_RETURN(parsed.table.values,
                   Allocate((lines + 1) * layout.names.size() * sizeof(double)));
  ParallelFor(std::ssize(chunks), [&](int64_t i) {
    chunks[i].status = ParseChunk(layout, mark, parsed.table, chunks[i]);
  });
  for (const Chunk& chunk : chunks) {
    // A chunk may have ended at a line end inside quotes. Only reading in one piece can tell.
    if (chunk.open_quote && chunks.size() > 1) {
      return ParseWithMark(layout, mark, layout.body.size());
    }
    RETURN_IF_ERROR(chunk.status);
    AppendChunk(chunk, parsed);
  }
  return parsed;
}

int64_t CountNumbers(const Table& table) {
  int64_t numbers = 0;
  for (const ColumnCensus& column : table.columns) numbers += column.numbers;
  return numbers;
}

}  // namespace

absl::StatusOr<Table> ParseTable(const TableLayout& layout, std::optional<DecimalMark> mark) {
  ASSIGN_OR_RETURN(ParsedTable first, ParseWithMark(layout, mark.value_or(DecimalMark::kPoint)));
  first.table.decimal_mark = mark;
  if (mark || !first.first_comma) return std::move(first.table);

  ASSIGN_OR_RETURN(ParsedTable second, ParseWithMark(layout, DecimalMark::kComma));
  const int64_t lead_of_point = CountNumbers(first.table) - CountNumbers(second.table);
  if (lead_of_point == 0) {
    return absl::InvalidArgumentError(absl::StrCat(
        "line ", first.first_comma->line, ": the comma in ", InQuotes(first.first_comma->text),
        " may mark decimals or thousands. Give --decimal-mark comma or --decimal-mark point."));
  }
  first.table.decimal_mark = DecimalMark::kPoint;
  second.table.decimal_mark = DecimalMark::kComma;
  return std::move(lead_of_point > 0 ? first.table : second.table);
}

}  // namespace mixsense
