#include "client/formats/table_layout.h"

#include <algorithm>
#include <array>
#include <map>
#include <optional>
#include <tuple>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "client/formats/cell.h"
#include "client/formats/field_scanner.h"

namespace mixsense {
namespace {

// A tie goes to the earlier one: commas and spaces also occur inside numbers and labels.
constexpr std::array kSeparators = {'\t', ':', ';', '|', ',', ' '};

// The first records that are not empty, as one separator splits them.
struct Probe {
  char separator = 0;
  std::vector<Record> records;
  std::vector<std::string_view> starts;  // The text from each record on.
  size_t width = 0;     // The number of fields in the records that hold the most numbers.
  int64_t numbers = 0;  // In those records.
  TableTop top;
  std::vector<std::string> cells;  // Of the top record.
};

// Also counts those within a label such as "Plot 1", so that tearing it apart gains nothing.
int64_t NumbersIn(const Record& record) {
  int64_t numbers = record.Count(Cell::Kind::kNumber);
  for (size_t column = 0; column < record.fields.size(); ++column) {
    const std::string_view field = record.fields[column];
    const auto is_letter = [](char c) { return absl::ascii_isalpha(c) || !absl::ascii_isascii(c); };
    if (record.kinds[column] != Cell::Kind::kText || record.fields.size() == 1) continue;
    const Record words(0, FieldScanner(field, ' ').NextRecord());
    if (words.Count(Cell::Kind::kText) > 0 && std::any_of(field.begin(), field.end(), is_letter)) {
      numbers += words.Count(Cell::Kind::kNumber);
    }
  }
  return numbers;
}

std::vector<std::string> TopCells(const Probe& probe) {
  std::vector<std::string> names;
  for (const std::string_view field : probe.records[probe.top.record].fields) {
    names.push_back(absl::StrReplaceAll(std::string(Trim(field)), {{"\"\"", "\""}}));
  }
  if (probe.top.header == TableHead::Kind::kNone) return names;
  // numpy.savetxt writes its header as a comment.
  if (names[0].starts_with("# ")) names[0].erase(0, 2);
  if (names[0] == "#" && names.size() == probe.width + 1) names.erase(names.begin());
  // R's write.table leaves out the header of the row names, which it quotes.
  if (names.size() + 1 == probe.width && probe.starts.back().starts_with('"')) {
    names.insert(names.begin(), "");
  }
  while (names.size() > probe.width && names.back().empty()) names.pop_back();
  return names;
}

std::optional<Probe> ProbeWith(std::string_view text, char separator, const TableClues& clues) {
  Probe probe;
  probe.separator = separator;
  std::map<size_t, int64_t> numbers_by_width;
  for (FieldScanner scanner(text, separator);
       !scanner.done() && probe.records.size() < kProbedRecords;) {
    const std::string_view start = scanner.rest();
    Record record{scanner.line(), scanner.NextRecord()};
    if (record.Filled() == 0) continue;
    const int64_t numbers = numbers_by_width[record.fields.size()] += NumbersIn(record);
    if (numbers > probe.numbers || (probe.width == 0 && record.Has(clues.column))) {
      probe.numbers = numbers;
      probe.width = record.fields.size();
    }
    probe.records.push_back(std::move(record));
    probe.starts.push_back(start);
  }
  std::optional<TableTop> top = FindTop(probe.records, probe.width, clues);
  if (!top) return std::nullopt;
  probe.top = *std::move(top);
  probe.cells = TopCells(probe);
  return probe;
}

// Whether there are several columns, and the header has a name for each that holds anything.
bool HeaderFits(const Probe& probe) {
  const size_t names = probe.cells.size();
  if (probe.top.header == TableHead::Kind::kNone || names < 2 || names > probe.width) return false;
  return std::all_of(probe.records.begin(), probe.records.end(), [&](const Record& record) {
    return record.fields.size() != probe.width ||
           std::all_of(record.kinds.begin() + names, record.kinds.end(),
                       [](Cell::Kind kind) { return kind == Cell::Kind::kMissing; });
  });
}

}  // namespace

absl::StatusOr<TableLayout> DetectLayout(std::string_view text, const TableClues& clues,
                                         std::vector<std::string>& notes) {
  const auto score = [](const Probe& probe) {
    return std::tuple(HeaderFits(probe), probe.numbers);
  };
  std::optional<Probe> best;
  for (const char separator : kSeparators) {
    std::optional<Probe> other = ProbeWith(text, separator, clues);
    if (other && (!best || score(*other) > score(*best))) best = std::move(other);
  }
  if (!best) {
    return absl::InvalidArgumentError(text.empty()
                                          ? "is empty, so there are no samples."
                                          : "has no rows of numbers, so there are no samples.");
  }
  const TableTop& top = best->top;
  FieldScanner scanner(best->starts[top.record], best->separator, best->records[top.record].line);
  if (top.header != TableHead::Kind::kNone) {
    scanner.NextRecord();
  } else if (top.record == 0 && clues.is_matrix) {
    scanner = FieldScanner(text, best->separator);
  }
  return TableLayout{.separator = best->separator,
                     .head = HeadAt(best->records, top, best->cells, notes),
                     .is_numeric = top.is_numeric,
                     .keeps_empty_rows = clues.is_matrix,
                     .body = scanner.rest(),
                     .body_line = scanner.line()};
}

void TrimBody(const TableClues& clues, TableLayout& layout, std::vector<std::string>& notes) {
  const std::string_view body = layout.body;
  std::vector<Record> tail;
  std::vector<size_t> starts;
  int64_t line = layout.body_line + CountLineEnds(body);
  for (size_t end = body.size(); tail.size() < kProbedRecords; --line) {
    const size_t start = body.substr(0, end).find_last_of("\r\n") + 1;
    const std::string_view text = body.substr(start, end - start);
    Record record(line, FieldScanner(text, layout.separator).NextRecord());
    if (record.Filled() > 0) {
      tail.insert(tail.begin(), std::move(record));
      starts.insert(starts.begin(), start);
    }
    // A lone quote may end a cell of several lines. The first of the tail always stays.
    if (start == 0 || std::count(text.begin(), text.end(), '"') % 2 == 1) break;
    end = start - (body.substr(0, start).ends_with("\r\n") ? 2 : 1);
  }
  const auto is_new = [&](size_t record, std::string_view text) {
    return body.find(text) >= starts[record];
  };
  const size_t rows = RowsInTail(tail, layout.is_numeric, clues, is_new, notes);
  if (rows < tail.size()) layout.body = body.substr(0, starts[rows]);
}

}  // namespace mixsense
