#include "client/formats/xlsx.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <charconv>
#include <chrono>
#include <cmath>
#include <filesystem>
#include <pugixml.hpp>
#include <tuple>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/formats/encoding.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

constexpr char kWorkbookPart[] = "xl/workbook.xml";
// Excel's own limits.
constexpr int64_t kMaxSheetRows = 1 << 20;
constexpr int kMaxSheetColumns = 1 << 14;
constexpr double kLastDay = 2958465;  // The end of the year 9999.
constexpr int64_t kSecondsInDay = 86400;

// What the cells of every sheet refer to.
struct SharedParts {
  std::vector<std::string> strings;
  std::vector<bool> style_is_date;
  bool counts_from_1904 = false;
};

absl::Status DamagedWorkbook() {
  return absl::InvalidArgumentError("the workbook is damaged. Save it again, or as CSV.");
}

// A writer may choose any prefix for a namespace.
struct PrefixRemover : pugi::xml_tree_walker {
  template <typename Named>
  static void Strip(Named named) {
    const std::string_view name = named.name();
    if (const size_t colon = name.find(':'); colon != name.npos && !name.starts_with("xmlns")) {
      named.set_name(std::string(name.substr(colon + 1)).c_str());
    }
  }

  bool for_each(pugi::xml_node& node) override {
    Strip(node);
    for (const pugi::xml_attribute attribute : node.attributes()) Strip(attribute);
    return true;
  }
};

// A part that is absent reads as an empty document.
absl::StatusOr<pugi::xml_document> ReadXml(const ZipArchive& archive, const std::string& name) {
  pugi::xml_document document;
  if (!archive.Has(name)) return document;
  ASSIGN_OR_RETURN(const Bytes bytes, archive.ReadText(name));
  if (!document.load_buffer(bytes.view.data(), bytes.view.size(),
                            pugi::parse_default | pugi::parse_ws_pcdata_single)) {
    return DamagedWorkbook();
  }
  PrefixRemover remover;
  document.traverse(remover);
  return document;
}

std::string PartOf(pugi::xml_node link) {
  const std::filesystem::path target = link.attribute("Target").value();
  return ("/xl" / target).lexically_normal().relative_path();
}

// The part that the workbook links to as its "styles", say.
std::string PartOfType(pugi::xml_node links, const std::string& type) {
  for (const pugi::xml_node link : links.children("Relationship")) {
    if (absl::EndsWith(link.attribute("Type").value(), "/" + type)) return PartOf(link);
  }
  return "xl/" + type + ".xml";
}

// "_x000D_" stands for the character with that code.
std::string Unescaped(std::string_view text) {
  std::string plain;
  while (!text.empty()) {
    uint32_t code = 0;
    if (text.size() >= 7 && text.starts_with("_x") && text[6] == '_' &&
        std::from_chars(&text[2], &text[6], code, 16).ptr == &text[6]) {
      AppendUtf8(code, plain);
      text.remove_prefix(7);
    } else {
      plain += text[0];
      text.remove_prefix(1);
    }
  }
  return plain;
}

std::string RichText(pugi::xml_node node) {
  std::string text = node.child_value("t");
  for (const pugi::xml_node run : node.children("r")) text += run.child_value("t");
  return Unescaped(text);
}

// Whether a number format shows part of a date or a time outside its quotes and brackets.
bool IsDateFormat(std::string_view code) {
  char closer = 0;
  for (size_t at = 0; at < code.size(); ++at) {
    const char c = absl::ascii_tolower(code[at]);
    if (closer != 0) {
      if (c == closer) closer = 0;
    } else if (c == '"' || c == '[') {
      closer = c == '[' ? ']' : c;
    } else if (c == '\\' || c == '_' || c == '*') {
      ++at;
    } else if (absl::StrContains("ymdhs", c)) {
      return true;
    }
  }
  return false;
}

// Those from 27 on, but for 45 to 47, are the dates of East Asian and Thai editions.
bool IsBuiltInDate(int format) {
  return (format >= 14 && format <= 22) || (format >= 27 && format <= 36) ||
         (format >= 45 && format <= 47) || (format >= 50 && format <= 58) ||
         (format >= 71 && format <= 81);
}

absl::StatusOr<SharedParts> ReadSharedParts(const ZipArchive& archive, pugi::xml_node links) {
  SharedParts parts;
  ASSIGN_OR_RETURN(const pugi::xml_document strings,
                   ReadXml(archive, PartOfType(links, "sharedStrings")));
  for (const pugi::xml_node item : strings.child("sst").children("si")) {
    parts.strings.push_back(RichText(item));
  }
  ASSIGN_OR_RETURN(const pugi::xml_document styles, ReadXml(archive, PartOfType(links, "styles")));
  const pugi::xml_node root = styles.child("styleSheet");
  for (const pugi::xml_node style : root.child("cellXfs").children("xf")) {
    const pugi::xml_attribute id = style.attribute("numFmtId");
    const pugi::xml_node custom =
        root.child("numFmts").find_child_by_attribute("numFmtId", id.value());
    parts.style_is_date.push_back(custom.empty()
                                      ? IsBuiltInDate(id.as_int())
                                      : IsDateFormat(custom.attribute("formatCode").value()));
  }
  return parts;
}

// As pandas writes it: the time is left out at midnight, and the date on day 0.
std::string DateText(double serial, bool counts_from_1904) {
  namespace chrono = std::chrono;
  if (!(serial >= 0 && serial <= kLastDay)) return absl::StrCat("day ", serial);
  const int64_t seconds = std::llround(serial * kSecondsInDay);
  const int64_t day = seconds / kSecondsInDay;
  const int64_t rest = seconds % kSecondsInDay;
  std::string time = absl::StrFormat("%02d:%02d:%02d", rest / 3600, rest / 60 % 60, rest % 60);
  if (day == 0) return time;
  // The count from 1900 has a 29 February as its day 60, though that year had none.
  const chrono::sys_days origin = counts_from_1904 ? chrono::year(1904) / 1 / 1
                                                   : chrono::year(1899) / 12 / (day < 60 ? 31 : 30);
  const chrono::year_month_day date(origin + chrono::days(day));
  return absl::StrFormat("%04d-%02d-%02d%s", int{date.year()}, unsigned{date.month()},
                         unsigned{date.day()}, rest == 0 ? "" : " " + time);
}

SheetCell NumberCell(const std::string& text, size_t style, const SharedParts& parts) {
  double value = 0;
  const char* end = text.data() + text.size();
  if (fast_float::from_chars(text.data(), end, value).ptr != end) return {0, false, text};
  if (style < parts.style_is_date.size() && parts.style_is_date[style]) {
    return {0, false, DateText(value, parts.counts_from_1904)};
  }
  // A name such as 123456789012 or 0.1 may be saved with an exponent, or with 17 digits.
  return {0, true, text.find_first_not_of("0123456789") == text.npos ? text : NumberText(value)};
}

SheetCell CellOf(pugi::xml_node cell, const SharedParts& parts) {
  const std::string_view type = cell.attribute("t").as_string("n");
  if (type == "inlineStr") return {0, false, RichText(cell.child("is"))};
  std::string text = cell.child_value("v");
  if (type == "str" && !cell.child("v").empty()) return {0, false, Unescaped(text)};
  if (text.empty())
    return {0, false, cell.child("f").empty() ? "" : "a formula without a saved value"};
  if (type == "n") return NumberCell(text, cell.attribute("s").as_uint(), parts);
  if (size_t index = 0; type == "s") {
    const bool known = absl::SimpleAtoi(text, &index) && index < parts.strings.size();
    return {0, false, known ? parts.strings[index] : "a lost text"};
  }
  if (type == "d") {
    std::replace(text.begin(), text.end(), 'T', ' ');
    text = text.substr(0, text.find(" 00:00:00"));
  }
  return {0, type == "b", std::move(text)};
}

// From 1, for a reference such as "AB12"; 0 if there is none.
int ColumnNumber(std::string_view reference) {
  int column = 0;
  for (const char letter : reference.substr(0, 4)) {
    if (absl::ascii_isupper(letter)) column = column * 26 + (letter - 'A' + 1);
  }
  return column;
}

absl::StatusOr<Sheet> ReadSheet(const pugi::xml_document& document, const SharedParts& parts) {
  Sheet sheet;
  int64_t line = 0;
  for (const pugi::xml_node row : document.child("worksheet").child("sheetData").children("row")) {
    line = std::max<int64_t>(row.attribute("r").as_llong(), line + 1);
    if (line > kMaxSheetRows) return DamagedWorkbook();
    std::vector<SheetCell> cells;
    int column = 0;
    for (const pugi::xml_node node : row.children("c")) {
      column = std::max(column + 1, ColumnNumber(node.attribute("r").value()));
      if (column > kMaxSheetColumns) return DamagedWorkbook();
      SheetCell cell = CellOf(node, parts);
      cell.column = column;
      if (!Trim(cell.text).empty()) cells.push_back(std::move(cell));
    }
    if (!cells.empty()) sheet.push_back({line, std::move(cells)});
  }
  return sheet;
}

// Whether the sheet has: numbers under the column; numbers; numbers stored as text; the column.
std::tuple<bool, bool, bool, bool> Promise(const Sheet& sheet, std::string_view column) {
  bool numbers = false;
  bool spelt = false;
  bool has_column = false;
  for (size_t at = 0; at < sheet.size(); ++at) {
    for (const SheetCell& cell : sheet[at].cells) {
      numbers = numbers || cell.is_number;
      if (cell.is_number || at >= kProbedRecords) continue;
      spelt = spelt || Record(0, {cell.text}).Count(Cell::Kind::kNumber) > 0;
      has_column = has_column || SameName(cell.text, column);
    }
  }
  return {has_column && (numbers || spelt), numbers, spelt && !numbers, has_column};
}

}  // namespace

bool IsWorkbook(const ZipArchive& archive) { return archive.Has(kWorkbookPart); }

absl::StatusOr<Sheet> ReadWorkbook(const ZipArchive& archive, std::string_view column,
                                   std::vector<std::string>& notes) {
  ASSIGN_OR_RETURN(const pugi::xml_document document, ReadXml(archive, kWorkbookPart));
  ASSIGN_OR_RETURN(const pugi::xml_document rels, ReadXml(archive, "xl/_rels/workbook.xml.rels"));
  const pugi::xml_node workbook = document.child("workbook");
  const pugi::xml_node links = rels.child("Relationships");
  ASSIGN_OR_RETURN(SharedParts parts, ReadSharedParts(archive, links));
  parts.counts_from_1904 = workbook.child("workbookPr").attribute("date1904").as_bool();

  Sheet best;
  std::string best_name;
  auto best_promise = Promise(best, column);
  const auto sheets = workbook.child("sheets").children("sheet");
  for (const pugi::xml_node entry : sheets) {
    if (std::string_view(entry.attribute("state").as_string("visible")) != "visible") continue;
    const pugi::xml_node link = links.find_child_by_attribute("Id", entry.attribute("id").value());
    ASSIGN_OR_RETURN(const pugi::xml_document part, ReadXml(archive, PartOf(link)));
    ASSIGN_OR_RETURN(Sheet sheet, ReadSheet(part, parts));
    if (const auto promise = Promise(sheet, column); promise > best_promise) {
      best = std::move(sheet);
      best_name = entry.attribute("name").value();
      best_promise = promise;
    }
    if (std::get<0>(best_promise)) break;
  }
  if (best.empty()) {
    return absl::InvalidArgumentError("no sheet has rows of numbers, so there are no samples.");
  }
  if (std::distance(sheets.begin(), sheets.end()) > 1) {
    notes.push_back("Of the workbook's sheets, only " + InQuotes(best_name) + " was read.");
  }
  return best;
}

}  // namespace mixsense
