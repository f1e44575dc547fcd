#include "client/formats/table_layout.h"

#include <algorithm>
#include <array>
#include <map>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/formats/cell.h"
#include "client/formats/field_scanner.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

// Enough records to get past any title, and few enough to cost nothing.
constexpr size_t kProbedRecords = 64;
// A tie goes to the earlier one: commas and spaces also occur inside numbers.
constexpr std::array kSeparators = {'\t', ';', '|', ',', ' '};
constexpr std::array kTotalLabels = {"total", "totals", "grand total", "sum"};

struct Record {
  std::string_view from;  // The text from this record on.
  int64_t line = 0;
  std::vector<std::string_view> fields;
  std::vector<Cell::Kind> kinds;

  int64_t Count(Cell::Kind kind) const { return std::count(kinds.begin(), kinds.end(), kind); }
};

// The first records that are not empty, as one separator splits them.
struct Probe {
  char separator = 0;
  std::vector<Record> records;
  size_t width = 0;     // The number of fields in the records that hold the most numbers.
  int64_t numbers = 0;  // In those records.
};

Cell::Kind KindUnderEitherMark(std::string_view field) {
  const Cell::Kind kind = ParseCell(field, DecimalMark::kPoint).kind;
  return kind == Cell::Kind::kText ? ParseCell(field, DecimalMark::kComma).kind : kind;
}

Probe ProbeWith(std::string_view text, char separator) {
  Probe probe;
  probe.separator = separator;
  std::map<size_t, int64_t> numbers_by_width;
  for (FieldScanner scanner(text, separator);
       !scanner.done() && probe.records.size() < kProbedRecords;) {
    Record record{scanner.rest(), scanner.line(), scanner.NextRecord(), {}};
    for (const std::string_view field : record.fields) {
      record.kinds.push_back(KindUnderEitherMark(field));
    }
    if (record.Count(Cell::Kind::kMissing) == std::ssize(record.fields)) continue;
    const int64_t numbers = numbers_by_width[record.fields.size()] +=
        record.Count(Cell::Kind::kNumber);
    if (numbers > probe.numbers) {
      probe.numbers = numbers;
      probe.width = record.fields.size();
    }
    probe.records.push_back(std::move(record));
  }
  return probe;
}

// The first record with numbers, and with no text in a column that holds mostly numbers.
size_t FirstRow(const Probe& probe) {
  const auto is_candidate = [&](const Record& record) {
    return record.fields.size() == probe.width && record.Count(Cell::Kind::kNumber) > 0;
  };
  std::vector<int> lead_of_numbers(probe.width);
  for (const Record& record : probe.records) {
    for (size_t column = 0; is_candidate(record) && column < probe.width; ++column) {
      if (record.kinds[column] == Cell::Kind::kNumber) ++lead_of_numbers[column];
      if (record.kinds[column] == Cell::Kind::kText) --lead_of_numbers[column];
    }
  }
  const auto is_row = [&](const Record& record) {
    for (size_t column = 0; is_candidate(record) && column < probe.width; ++column) {
      if (record.kinds[column] == Cell::Kind::kText && lead_of_numbers[column] >= 0) return false;
    }
    return is_candidate(record);
  };
  auto row = std::find_if(probe.records.begin(), probe.records.end(), is_row);
  if (row == probe.records.end()) {
    row = std::find_if(probe.records.begin(), probe.records.end(), is_candidate);
  }
  return row - probe.records.begin();
}

// Of the records above the first row, the one that looks most like column names; null if none.
const Record* FindHeader(const Probe& probe, size_t first_row, std::string_view expected) {
  const Record* header = nullptr;
  // One cell alone above several columns is a title.
  std::pair<bool, int64_t> best = {false, probe.width > 1 ? 1 : 0};
  for (size_t index = 0; index < first_row; ++index) {
    const Record& record = probe.records[index];
    const bool has_expected = std::any_of(record.fields.begin(), record.fields.end(),
                                          [&](auto field) { return SameName(field, expected); });
    const bool spans_table = record.fields.size() + 1 >= probe.width;
    const std::pair<bool, int64_t> score = {
        has_expected, std::ssize(record.fields) - record.Count(Cell::Kind::kMissing)};
    if ((has_expected || spans_table) && score > best) {
      best = score;
      header = &record;
    }
  }
  return header;
}

std::vector<std::string> ColumnNames(const Record& header, const Probe& probe) {
  std::vector<std::string> names;
  for (const std::string_view field : header.fields) {
    names.push_back(absl::StrReplaceAll(Printable(Trim(field)), {{"\"\"", "\""}}));
  }
  // numpy.savetxt writes its header as a comment.
  if (names[0].starts_with("# ")) names[0].erase(0, 2);
  if (names[0] == "#" && names.size() == probe.width + 1) names.erase(names.begin());
  // R's write.table leaves out the header of the row names, which it quotes.
  const Record& last = probe.records.back();
  if (names.size() + 1 == probe.width && last.from.starts_with('"')) {
    names.insert(names.begin(), "");
  }
  while (names.size() > probe.width && names.back().empty()) names.pop_back();
  return names;
}

// Takes a last row that is labelled as a total off the body.
void DropTotals(TableLayout& layout, std::vector<std::string>& notes) {
  const size_t end = layout.body.find_last_not_of("\r\n\t ,;|");
  const size_t before = layout.body.find_last_of("\r\n", end);
  if (end == std::string_view::npos || before == std::string_view::npos) return;
  FieldScanner scanner(layout.body.substr(before + 1), layout.separator);
  for (const std::string_view field : scanner.NextRecord()) {
    if (std::any_of(kTotalLabels.begin(), kTotalLabels.end(),
                    [&](const char* label) { return SameName(field, label); }) &&
        layout.body.find(field) > before) {
      notes.push_back(
          absl::StrCat("Left out the last row, which is labelled ", InQuotes(field), "."));
      layout.body = layout.body.substr(0, before + 1);
      return;
    }
  }
}

}  // namespace

bool SameName(std::string_view a, std::string_view b) {
  const auto normal = [](std::string_view name) {
    std::string text(Trim(name));
    absl::RemoveExtraAsciiWhitespace(&text);
    return absl::AsciiStrToLower(text);
  };
  return normal(a) == normal(b);
}

absl::StatusOr<TableLayout> DetectLayout(std::string_view text, std::string_view expected,
                                         std::vector<std::string>& notes) {
  Probe probe;
  for (const char separator : kSeparators) {
    Probe other = ProbeWith(text, separator);
    if (other.numbers > probe.numbers) probe = std::move(other);
  }
  if (probe.numbers == 0) {
    return absl::InvalidArgumentError(text.empty()
                                          ? "is empty, so there are no samples."
                                          : "has no rows of numbers, so there are no samples.");
  }
  const size_t first_row = FirstRow(probe);
  const Record* header = FindHeader(probe, first_row, expected);
  const Record& top = header != nullptr ? *header : probe.records[first_row];
  if (&top != probe.records.data()) {
    notes.push_back(absl::StrCat("The table starts on line ", top.line, "; the text above it was ",
                                 "left out."));
  }
  TableLayout layout{.separator = probe.separator,
                     .has_header = header != nullptr,
                     .names = {},
                     .body = top.from,
                     .body_line = top.line};
  if (layout.has_header) {
    layout.names = ColumnNames(top, probe);
    FieldScanner scanner(top.from, probe.separator, top.line);
    scanner.NextRecord();
    layout.body = scanner.rest();
    layout.body_line = scanner.line();
  } else {
    for (size_t column = 1; column <= probe.width; ++column) {
      layout.names.push_back(absl::StrCat("x", column));
    }
  }
  DropTotals(layout, notes);
  return layout;
}

}  // namespace mixsense
