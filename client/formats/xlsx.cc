#include "client/formats/xlsx.h"

#include <algorithm>
#include <map>
#include <pugixml.hpp>
#include <string_view>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

constexpr char kWorkbookPart[] = "xl/workbook.xml";
// Excel's own limits.
constexpr int64_t kMaxSheetRows = 1 << 20;
constexpr int64_t kMaxSheetColumns = 1 << 14;
// A sheet whose rows and columns span more than this is stray cells far apart, not a table.
constexpr int64_t kMaxSheetCells = 1 << 28;

// What the cells of every sheet refer to.
struct SharedParts {
  std::vector<std::string> strings;
  std::vector<bool> style_is_date;
};

// Each row's cells, as fields of delimited text.
using SheetRows = std::map<int64_t, std::map<int64_t, std::string>>;

absl::Status DamagedWorkbook() {
  return absl::InvalidArgumentError("the workbook is damaged. Save it again, or as CSV.");
}

// Some writers put a namespace prefix on every element.
struct PrefixRemover : pugi::xml_tree_walker {
  bool for_each(pugi::xml_node& node) override {
    const std::string_view name = node.name();
    if (const size_t colon = name.find(':'); colon != std::string_view::npos) {
      node.set_name(std::string(name.substr(colon + 1)).c_str());
    }
    return true;
  }
};

// A part that is absent reads as an empty document.
absl::StatusOr<pugi::xml_document> ReadXml(const ZipArchive& archive, const std::string& name) {
  pugi::xml_document document;
  if (!archive.Has(name)) return document;
  ASSIGN_OR_RETURN(const Bytes bytes, archive.Read(name));
  if (!document.load_buffer(bytes.view.data(), bytes.view.size())) return DamagedWorkbook();
  PrefixRemover remover;
  document.traverse(remover);
  return document;
}

std::string RichText(pugi::xml_node node) {
  std::string text = node.child_value("t");
  for (const pugi::xml_node run : node.children("r")) text += run.child_value("t");
  return text;
}

// Whether a number format shows days, years, hours or seconds outside its quotes and brackets.
bool IsDateFormat(std::string_view code) {
  char closer = 0;
  for (size_t at = 0; at < code.size(); ++at) {
    const char c = absl::ascii_tolower(code[at]);
    if (closer != 0) {
      if (c == closer) closer = 0;
    } else if (c == '"' || c == '[') {
      closer = c == '[' ? ']' : c;
    } else if (c == '\\' || c == '_') {
      ++at;
    } else if (c == 'd' || c == 'y' || c == 'h' || c == 's') {
      return true;
    }
  }
  return false;
}

absl::StatusOr<SharedParts> ReadSharedParts(const ZipArchive& archive) {
  SharedParts parts;
  ASSIGN_OR_RETURN(const pugi::xml_document strings, ReadXml(archive, "xl/sharedStrings.xml"));
  for (const pugi::xml_node item : strings.child("sst").children("si")) {
    parts.strings.push_back(RichText(item));
  }
  ASSIGN_OR_RETURN(const pugi::xml_document styles, ReadXml(archive, "xl/styles.xml"));
  const pugi::xml_node root = styles.child("styleSheet");
  for (const pugi::xml_node style : root.child("cellXfs").children("xf")) {
    const pugi::xml_attribute id = style.attribute("numFmtId");
    const pugi::xml_node custom =
        root.child("numFmts").find_child_by_attribute("numFmtId", id.value());
    const bool built_in =
        (id.as_int() >= 14 && id.as_int() <= 22) || (id.as_int() >= 45 && id.as_int() <= 47);
    parts.style_is_date.push_back(built_in || IsDateFormat(custom.attribute("formatCode").value()));
  }
  return parts;
}

// Sets `has_numbers` if the cell is a number.
std::string FieldOf(pugi::xml_node cell, const SharedParts& parts, bool& has_numbers) {
  const std::string_view type = cell.attribute("t").as_string("n");
  std::string text = type == "inlineStr" ? RichText(cell.child("is")) : cell.child_value("v");
  if (text.empty()) return cell.child("f").empty() ? "" : "a formula without a saved value";
  if (type == "n" || type == "b") {
    const size_t style = cell.attribute("s").as_uint();
    const bool is_date = style < parts.style_is_date.size() && parts.style_is_date[style];
    has_numbers = has_numbers || !is_date;
    if (is_date) text = "a date";
  } else if (size_t index = 0; type == "s") {
    const bool known = absl::SimpleAtoi(text, &index) && index < parts.strings.size();
    text = known ? parts.strings[index] : "a lost text";
  }
  text = Printable(text);
  if (text.find('"') == std::string::npos) return text;
  return "\"" + absl::StrReplaceAll(text, {{"\"", "\"\""}}) + "\"";
}

// From 1, for a reference such as "AB12"; 0 if there is none.
int64_t ColumnNumber(std::string_view reference) {
  int64_t column = 0;
  for (const char letter : reference.substr(0, 4)) {
    if (absl::ascii_isupper(letter)) column = column * 26 + (letter - 'A' + 1);
  }
  return column;
}

// Empty if the sheet holds no numbers.
absl::StatusOr<SheetRows> ReadSheet(const pugi::xml_document& sheet, const SharedParts& parts) {
  SheetRows rows;
  bool has_numbers = false;
  int64_t line = 0;
  for (const pugi::xml_node row : sheet.child("worksheet").child("sheetData").children("row")) {
    line = row.attribute("r").as_llong(line + 1);
    if (line < 1 || line > kMaxSheetRows) return DamagedWorkbook();
    int64_t column = 0;
    for (const pugi::xml_node cell : row.children("c")) {
      column = std::max(column + 1, ColumnNumber(cell.attribute("r").value()));
      if (column > kMaxSheetColumns) return DamagedWorkbook();
      std::string field = FieldOf(cell, parts, has_numbers);
      if (!field.empty()) rows[line][column] = std::move(field);
    }
  }
  if (!has_numbers) rows.clear();
  return rows;
}

absl::StatusOr<Bytes> AsText(const SheetRows& rows) {
  int64_t first = kMaxSheetColumns;
  int64_t last = 1;
  for (const auto& [line, cells] : rows) {
    first = std::min(first, cells.begin()->first);
    last = std::max(last, cells.rbegin()->first);
  }
  if (rows.rbegin()->first * (last - first + 1) > kMaxSheetCells) {
    return absl::InvalidArgumentError("the sheet's cells lie too far apart. Remove stray cells.");
  }
  std::string text;
  int64_t at_line = 1;
  for (const auto& [line, cells] : rows) {
    text.append(line - std::exchange(at_line, line), '\n');
    int64_t at_column = first;
    for (const auto& [column, field] : cells) {
      text.append(column - std::exchange(at_column, column), '\t').append(field);
    }
    text.append(last - at_column, '\t');
  }
  return Bytes::Own(std::move(text));
}

}  // namespace

bool IsWorkbook(const ZipArchive& archive) { return archive.Has(kWorkbookPart); }

absl::StatusOr<Bytes> WorkbookAsText(const ZipArchive& archive, std::vector<std::string>& notes) {
  ASSIGN_OR_RETURN(const SharedParts parts, ReadSharedParts(archive));
  ASSIGN_OR_RETURN(const pugi::xml_document workbook, ReadXml(archive, kWorkbookPart));
  ASSIGN_OR_RETURN(const pugi::xml_document links, ReadXml(archive, "xl/_rels/workbook.xml.rels"));
  const pugi::xml_node sheets = workbook.child("workbook").child("sheets");
  for (const pugi::xml_node sheet : sheets.children("sheet")) {
    if (std::string_view(sheet.attribute("state").as_string("visible")) != "visible") continue;
    const std::string target = links.child("Relationships")
                                   .find_child_by_attribute("Id", sheet.attribute("r:id").value())
                                   .attribute("Target")
                                   .value();
    const std::string part = target.starts_with('/') ? target.substr(1) : "xl/" + target;
    ASSIGN_OR_RETURN(const pugi::xml_document document, ReadXml(archive, part));
    ASSIGN_OR_RETURN(const SheetRows rows, ReadSheet(document, parts));
    if (rows.empty()) continue;
    if (sheets.first_child() != sheets.last_child()) {
      notes.push_back(absl::StrCat("Of the workbook's sheets, only ",
                                   InQuotes(sheet.attribute("name").value()), " was read."));
    }
    return AsText(rows);
  }
  return absl::InvalidArgumentError("no sheet has rows of numbers, so there are no samples.");
}

}  // namespace mixsense
