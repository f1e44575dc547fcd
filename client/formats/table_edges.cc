#include "client/formats/table_edges.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

constexpr std::array kTotalLabels = {"total", "totals", "grand total", "sum", "average", "mean"};
// A row of data hardly ever counts up by ones for so many cells, or rises for twice as many.
constexpr size_t kTellingRun = 5;
constexpr int64_t kFirstYear = 1800;
constexpr int64_t kLastYear = 2200;

bool MayBeRow(const Record& record, size_t width) {
  return record.fields.size() == width && record.Count(Cell::Kind::kNumber) > 0;
}

// For each column, how many more numbers it has than texts.
std::vector<int> LeadOfNumbers(const std::vector<Record>& records, size_t width) {
  std::vector<int> lead(width);
  for (const Record& record : records) {
    if (!MayBeRow(record, width)) continue;
    for (size_t column = 0; column < width; ++column) {
      if (record.kinds[column] == Cell::Kind::kNumber) ++lead[column];
      if (record.kinds[column] == Cell::Kind::kText) --lead[column];
    }
  }
  return lead;
}

// The first record with numbers, and with no text in a column that holds mostly numbers.
size_t FirstRow(const std::vector<Record>& records, const std::vector<int>& lead_of_numbers) {
  const auto may_be_row = [&](const Record& record) {
    return MayBeRow(record, lead_of_numbers.size());
  };
  auto row = std::find_if(records.begin(), records.end(), [&](const Record& record) {
    if (!may_be_row(record)) return false;
    for (size_t column = 0; column < lead_of_numbers.size(); ++column) {
      if (record.kinds[column] == Cell::Kind::kText && lead_of_numbers[column] >= 0) return false;
    }
    return true;
  });
  if (row == records.end()) row = std::find_if(records.begin(), records.end(), may_be_row);
  return row - records.begin();
}

// Of the records above the first row, the one that looks most like column names.
std::optional<size_t> FindHeader(const std::vector<Record>& records, size_t width, size_t first_row,
                                 std::string_view expected) {
  std::optional<size_t> header;
  // One cell alone above several columns is a title.
  std::pair<bool, int64_t> best = {false, width > 1 ? 1 : 0};
  for (size_t index = 0; index < first_row; ++index) {
    const Record& record = records[index];
    const std::pair<bool, int64_t> score = {record.Has(expected), record.Filled()};
    if ((score.first || record.fields.size() + 1 >= width) && score > best) {
      best = score;
      header = index;
    }
  }
  return header;
}

// The record's numbers, if they are written in digits alone and rise. Else none.
std::vector<int64_t> RisingNumbers(const Record& record) {
  std::vector<int64_t> numbers;
  for (size_t column = 0; column < record.fields.size(); ++column) {
    if (record.kinds[column] != Cell::Kind::kNumber) continue;
    const std::string_view text = Trim(record.fields[column]);
    int64_t number = -1;
    if (std::from_chars(text.begin(), text.end(), number).ptr != text.end() ||
        number <= (numbers.empty() ? -1 : numbers.back())) {
      return {};
    }
    numbers.push_back(number);
  }
  return numbers;
}

// Whether most of a column's other numbers are fractions, or are no years where these are.
bool IsUnlikeHeader(const std::vector<Record>& records, size_t header, size_t column, bool years) {
  int lead = 0;
  for (size_t index = header + 1; index < records.size(); ++index) {
    const Record& record = records[index];
    if (column >= record.kinds.size() || record.kinds[column] != Cell::Kind::kNumber) continue;
    const Cell cell = ParseCell(record.fields[column], DecimalMark::kPoint);
    const bool alike = cell.kind == Cell::Kind::kNumber && cell.value == std::floor(cell.value) &&
                       (!years || (cell.value >= kFirstYear && cell.value <= kLastYear));
    lead += alike ? -1 : 1;
  }
  return lead > 0;
}

// Whether the first row is a header after all: 0, 1, 2 as pandas writes them, years, or ids.
bool IsNumberedHeader(const std::vector<Record>& records, size_t first, const TableClues& clues) {
  const Record& record = records[first];
  if (first + 1 == records.size()) return false;
  if (clues.is_matrix && Trim(record.fields[0]).empty() &&
      record.Filled() + 1 == std::ssize(record.fields) &&
      records[first + 1].kinds[0] == Cell::Kind::kText) {
    return true;
  }
  const std::vector<int64_t> numbers = RisingNumbers(record);
  if (numbers.size() < 2 || record.Filled() + 1 < std::ssize(record.fields)) return false;
  const bool by_ones = numbers.back() - numbers[0] + 1 == std::ssize(numbers);
  const bool years = numbers[0] >= kFirstYear && numbers.back() <= kLastYear;
  const bool others_rise =
      std::any_of(records.begin() + first + 1, records.end(),
                  [&](auto& other) { return RisingNumbers(other).size() == numbers.size(); });
  if (numbers.size() >= (by_ones ? 1 : 2) * kTellingRun && !others_rise) return true;
  if (!years && !(by_ones && numbers[0] <= 1)) return false;
  if (record.Has(clues.column)) return true;
  size_t unlike = 0;
  for (size_t column = 0; column < record.fields.size(); ++column) {
    if (record.kinds[column] != Cell::Kind::kNumber) continue;
    unlike += IsUnlikeHeader(records, first, column, years) ? 1 : 0;
  }
  return 2 * unlike > numbers.size();
}

// Whether a record starts with text, and could be no row of the table.
bool IsProse(const Record& record, const std::vector<bool>& is_numeric, const TableClues& clues) {
  size_t first = 0;
  while (record.kinds[first] == Cell::Kind::kMissing) ++first;
  if (record.kinds[first] != Cell::Kind::kText) return false;
  return record.fields.size() != is_numeric.size() || is_numeric[first] ||
         (record.Filled() == 1 && clues.needs_response && !clues.is_matrix);
}

}  // namespace

Record::Record(int64_t first_line, std::vector<std::string_view> cells)
    : line(first_line), fields(std::move(cells)) {
  for (const std::string_view field : fields) {
    const Cell::Kind kind = ParseCell(field, DecimalMark::kPoint).kind;
    kinds.push_back(kind == Cell::Kind::kText ? ParseCell(field, DecimalMark::kComma).kind : kind);
  }
}

int64_t Record::Count(Cell::Kind kind) const {
  return std::count(kinds.begin(), kinds.end(), kind);
}

bool Record::Has(std::string_view name) const {
  return std::any_of(fields.begin(), fields.end(),
                     [&](std::string_view field) { return SameName(field, name); });
}

bool SameName(std::string_view a, std::string_view b) {
  const auto normal = [](std::string_view name) {
    std::string text(Trim(name));
    absl::RemoveExtraAsciiWhitespace(&text);
    return absl::AsciiStrToLower(text);
  };
  return normal(a) == normal(b);
}

std::optional<TableTop> FindTop(const std::vector<Record>& records, size_t width,
                                const TableClues& clues) {
  TableTop top;
  const std::vector<int> lead_of_numbers = LeadOfNumbers(records, width);
  for (const int lead : lead_of_numbers) top.is_numeric.push_back(lead > 0);
  top.record = FirstRow(records, lead_of_numbers);
  const std::optional<size_t> header = FindHeader(records, width, top.record, clues.column);
  if (top.record == records.size()) {
    if (!header || *header + 1 == records.size() || !records[*header].Has(clues.column)) {
      return std::nullopt;
    }
  } else if (!(header && records[*header].Has(clues.column)) &&
             !(header && records[*header].Filled() + 1 >= std::ssize(top.is_numeric)) &&
             IsNumberedHeader(records, top.record, clues)) {
    top.header = TableHead::Kind::kNumbers;
    return top;
  }
  if (header) {
    top.record = *header;
    top.header = TableHead::Kind::kNames;
  }
  return top;
}

TableHead HeadAt(const std::vector<Record>& records, const TableTop& top,
                 const std::vector<std::string>& cells, std::vector<std::string>& notes) {
  if (top.record > 0) {
    notes.push_back(absl::StrCat("The table starts on line ", records[top.record].line,
                                 "; the text above it was left out."));
  }
  if (top.header == TableHead::Kind::kNumbers) {
    notes.push_back(absl::StrCat("The numbers on line ", records[top.record].line,
                                 " were taken for a header. If they are a row, add a header."));
  }
  TableHead head{top.header, {}};
  for (const std::string& cell : cells) {
    head.names.push_back(top.header == TableHead::Kind::kNone
                             ? absl::StrCat("x", head.names.size() + 1)
                             : Printable(Trim(cell)));
  }
  return head;
}

size_t RowsInTail(const std::vector<Record>& tail, const std::vector<bool>& is_numeric,
                  const TableClues& clues,
                  absl::FunctionRef<bool(size_t record, std::string_view text)> is_new,
                  std::vector<std::string>& notes) {
  size_t rows = tail.size();
  while (rows > 1 && IsProse(tail[rows - 1], is_numeric, clues)) --rows;
  // With a number in it, and no empty line above, it is more likely a damaged row.
  for (size_t at = rows; at < tail.size() && tail[at].line == tail[at - 1].line + 1; ++at) {
    if (tail[at].Count(Cell::Kind::kNumber) > 0) rows = at + 1;
  }
  if (rows < tail.size()) {
    notes.push_back(absl::StrCat("The text from line ", tail[rows].line,
                                 " on is no part of the table, and was left out."));
  }
  for (; rows > 1; --rows) {
    const std::vector<std::string_view>& fields = tail[rows - 1].fields;
    const auto label = std::find_if(fields.begin(), fields.end(), [&](std::string_view field) {
      return std::any_of(kTotalLabels.begin(), kTotalLabels.end(),
                         [&](const char* total) { return SameName(field, total); }) &&
             is_new(rows - 1, field);
    });
    if (label == fields.end()) break;
    notes.push_back(absl::StrCat("Left out line ", tail[rows - 1].line, ", which is labelled ",
                                 InQuotes(*label), "."));
  }
  return rows;
}

}  // namespace mixsense
