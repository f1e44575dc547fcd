#include "client/formats/text_table.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/formats/field_scanner.h"
#include "client/formats/messages.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Small enough to balance the threads, large enough that each chunk's census costs nothing.
constexpr size_t kChunkBytes = 512 << 10;
// Each task that collects names has a dictionary of its own, so there are few.
constexpr int64_t kNamingTasks = 8;

// Whole lines of the body.
struct Chunk {
  std::string_view text;
  int64_t first_line = 0;
  int64_t first_row = 0;  // Until all are parsed: the row at which it may write.
};

struct ParsedChunk {
  absl::Status status;
  bool open_quote = false;
  LineMap lines;
  std::vector<ColumnCensus> columns;
};

std::vector<Chunk> SplitAtLineEnds(std::string_view body, size_t chunk_bytes) {
  std::vector<Chunk> chunks;
  while (!body.empty()) {
    const size_t end = std::min(body.find('\n', chunk_bytes), body.size() - 1) + 1;
    chunks.push_back({body.substr(0, end)});
    body.remove_prefix(end);
  }
  return chunks;
}

absl::Status ParseChunk(const TableLayout& layout, DecimalMark mark, const Table& table,
                        const Chunk& chunk, ParsedChunk& parsed) {
  const int64_t width = table.width();
  const auto is_blank = [](std::string_view field) { return Trim(field).empty(); };
  parsed.columns.resize(width);
  int64_t plain_rows = 0;
  for (FieldScanner scanner(chunk.text, layout.separator, chunk.first_line); !scanner.done();) {
    const int64_t line = scanner.line();
    double* row = table.row(chunk.first_row + parsed.lines.size());
    if (scanner.NextNumbers(row, width, static_cast<char>(mark))) {
      ++plain_rows;
      parsed.lines.Append(line);
      continue;
    }
    const std::vector<std::string_view>& fields = scanner.NextRecord();
    parsed.open_quote = scanner.open_quote();
    if (parsed.open_quote) {
      return absl::InvalidArgumentError(
          absl::StrCat("line ", line, ": a quote is never closed. Close or remove it."));
    }
    if (std::all_of(fields.begin(), fields.end(), is_blank) &&
        !(layout.keeps_empty_rows && std::ssize(fields) >= width)) {
      continue;
    }
    if (std::ssize(fields) < width ||
        !std::all_of(fields.begin() + width, fields.end(), is_blank)) {
      return absl::InvalidArgumentError(absl::StrCat(
          "line ", line, ": has ", Counted(std::ssize(fields), "cell"), ", starting with ",
          InQuotes(fields[0]), ", but the table has ", Counted(width, "column"), ". ",
          std::ssize(fields) < width ? "If the file is not cut off, complete or remove the line."
                                     : "Put quotes around cells that hold the separator."));
    }
    for (int64_t i = 0; i < width; ++i) {
      row[i] = parsed.columns[i].Take(ParseCell(fields[i], mark), fields[i], line);
    }
    parsed.lines.Append(line);
  }
  for (ColumnCensus& column : parsed.columns) column.numbers += plain_rows;
  return absl::OkStatus();
}

// A table keeps its numbers alone, so this goes through the text again.
struct TextRescanner {
  std::vector<TextColumn> operator()(const std::vector<int>& columns,
                                     const std::vector<int64_t>* rows) const {
    std::vector<TextColumn> result(columns.size());
    if (columns.empty()) return result;
    for (TextColumn& column : result) column.codes.resize(Before(chunks.size(), rows));
    const auto first_chunk = [&](int64_t task) { return task * chunks.size() / kNamingTasks; };
    std::vector<std::vector<Dictionary>> found(kNamingTasks);
    ParallelFor(kNamingTasks, [&](int64_t task) {
      found[task].resize(columns.size());
      for (size_t chunk = first_chunk(task); chunk < first_chunk(task + 1); ++chunk) {
        Scan(chunk, columns, rows, found[task], result);
      }
    });
    ParallelFor(std::ssize(columns), [&](int64_t i) {
      Dictionary all;
      for (int64_t task = 0; task < kNamingTasks; ++task) {
        std::vector<int32_t> new_codes;
        for (const std::string& written : found[task][i].texts()) {
          new_codes.push_back(all.Code(absl::StrReplaceAll(written, {{"\"\"", "\""}})));
        }
        const int64_t end = Before(first_chunk(task + 1), rows);
        for (int64_t at = Before(first_chunk(task), rows); at < end; ++at) {
          result[i].codes[at] = new_codes[result[i].codes[at]];
        }
      }
      result[i].texts = all.texts();
    });
    return result;
  }

  // How many of the wanted rows lie before this chunk.
  int64_t Before(size_t chunk, const std::vector<int64_t>* rows) const {
    const int64_t row = chunk < chunks.size() ? chunks[chunk].first_row : lines.size();
    return rows == nullptr ? row
                           : std::lower_bound(rows->begin(), rows->end(), row) - rows->begin();
  }

  void Scan(size_t chunk, const std::vector<int>& columns, const std::vector<int64_t>* rows,
            std::vector<Dictionary>& found, std::vector<TextColumn>& result) const {
    FieldScanner scanner(chunks[chunk].text, separator, chunks[chunk].first_line);
    const int64_t end = Before(chunk + 1, rows);
    for (int64_t at = Before(chunk, rows); at < end; ++at) {
      const int64_t line = lines[rows == nullptr ? at : (*rows)[at]];
      while (scanner.line() < line) scanner.NextRecord();
      const std::vector<std::string_view>& fields = scanner.NextRecord();
      for (size_t i = 0; i < columns.size(); ++i) {
        result[i].codes[at] = found[i].Code(fields[columns[i]]);
      }
    }
    if (text.is_mapped) Discard(chunks[chunk].text);
  }

  Bytes text;
  char separator;
  std::vector<Chunk> chunks;
  LineMap lines;
};

absl::StatusOr<Table> ParseWithMark(const Bytes& text, const TableLayout& layout, DecimalMark mark,
                                    size_t chunk_bytes) {
  std::vector<Chunk> chunks = SplitAtLineEnds(layout.body, chunk_bytes);
  std::vector<int64_t> line_ends(chunks.size());
  ParallelFor(std::ssize(chunks), [&](int64_t i) { line_ends[i] = CountLineEnds(chunks[i].text); });
  int64_t lines = 0;
  for (size_t i = 0; i < chunks.size(); lines += line_ends[i++]) {
    chunks[i].first_row = lines;
    chunks[i].first_line = layout.body_line + lines;
  }

  ASSIGN_OR_RETURN(Table table, Table::Create(layout.head, lines + 1));
  std::vector<ParsedChunk> parsed(chunks.size());
  ParallelFor(std::ssize(chunks), [&](int64_t i) {
    parsed[i].status = ParseChunk(layout, mark, table, chunks[i], parsed[i]);
    if (text.is_mapped) Discard(chunks[i].text);
  });
  for (size_t i = 0; i < chunks.size(); ++i) {
    // A chunk may have ended at a line end inside quotes. Only reading in one piece can tell.
    if (parsed[i].open_quote && chunks.size() > 1) {
      return ParseWithMark(text, layout, mark, layout.body.size());
    }
    RETURN_IF_ERROR(parsed[i].status);
    const int64_t written_at = std::exchange(chunks[i].first_row, table.row_count());
    if (written_at != table.row_count()) {
      std::memmove(table.row(table.row_count()), table.row(written_at),
                   parsed[i].lines.size() * table.width() * sizeof(double));
    }
    table.lines.Append(parsed[i].lines);
    for (int at = 0; at < table.width(); ++at) table.columns[at].Add(parsed[i].columns[at]);
  }
  table.read_texts = TextRescanner{text, layout.separator, std::move(chunks), table.lines};
  return table;
}

}  // namespace

absl::StatusOr<Table> ParseTable(const Bytes& text, const TableLayout& layout,
                                 std::optional<DecimalMark> mark) {
  return WithBestMark(
      mark, [&](DecimalMark tried) { return ParseWithMark(text, layout, tried, kChunkBytes); });
}

}  // namespace mixsense
