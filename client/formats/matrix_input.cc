#include "client/formats/matrix_input.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/column_names.h"
#include "client/formats/column_roles.h"
#include "client/formats/group_label.h"
#include "client/formats/messages.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// A prediction takes some 50 bytes for each cell.
constexpr int64_t kMostFilledCells = int64_t{1} << 27;
// So many whole numbers hardly ever rise by chance.
constexpr int64_t kTellingRise = 8;

absl::Status CheckMatrixFlags(const InputOptions& options) {
  RETURN_IF_ERROR(CheckKind(DesignKind::kEntry, options));
  if (!options.group.empty() && options.group != "row" && options.group != "col") {
    return absl::InvalidArgumentError("is a matrix, so --group may be row or col.");
  }
  if (options.features.empty() && options.gate.empty() && options.factors.empty() &&
      (options.response + options.weights + options.trials + options.offset + options.counts +
       options.col)
          .empty()) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      "is a matrix, whose cells are the responses. Leave out the flags that name columns.");
}

// Makes each cell a sample, row by row, and lists the holes among them.
absl::Status AddHoles(MatrixCells& cells, std::vector<int64_t>& holes) {
  const Shape shape = cells.layout.shape;
  if (shape.size() > kMostFilledCells) {
    return absl::InvalidArgumentError(absl::StrCat(
        "is ", ToString(shape), ", too large to fill. List the wanted entries in a table."));
  }
  std::vector<double> filled(shape.size(), std::numeric_limits<double>::quiet_NaN());
  for (size_t i = 0; i < cells.values.size(); ++i) {
    filled[static_cast<int64_t>(cells.indices[2 * i] * static_cast<double>(shape.cols) +
                                cells.indices[2 * i + 1])] = cells.values[i];
  }
  cells.indices.clear();
  cells.values.clear();
  for (int64_t at = 0; at < shape.size(); ++at) {
    if (std::isnan(filled[at])) holes.push_back(at);
    cells.Add(at / shape.cols, at % shape.cols, std::isnan(filled[at]) ? 0 : filled[at]);
  }
  return absl::OkStatus();
}

std::string NameOfLine(const std::vector<std::string>& names, int64_t position) {
  return names.empty() ? absl::StrCat(position) : names[position];
}

// Moves one side's indices to their names' positions after the `known` ones, and returns all the
// names. A side without names has those that are known, and then its positions.
std::vector<std::string> PlaceSide(int side, const std::vector<std::string>& known,
                                   MatrixCells& cells) {
  const std::vector<std::string>& written =
      side == 0 ? cells.layout.row_names : cells.layout.col_names;
  std::vector<int32_t> positions(side == 0 ? cells.layout.shape.rows : cells.layout.shape.cols);
  Dictionary names(known);
  for (int32_t at = 0; at < std::ssize(positions); ++at) {
    positions[at] =
        written.empty() && at < std::ssize(known) ? at : names.Code(NameOfLine(written, at));
  }
  for (size_t i = side; i < cells.indices.size(); i += 2) {
    cells.indices[i] = positions[static_cast<size_t>(cells.indices[i])];
  }
  return names.texts();
}

std::vector<int64_t> GroupsOf(const MatrixCells& cells, const std::string& group) {
  if (group.empty()) return {};
  const bool by_row = group == "row";
  std::vector<int64_t> labels(by_row ? cells.layout.shape.rows : cells.layout.shape.cols);
  for (int64_t at = 0; at < std::ssize(labels); ++at) {
    labels[at] =
        GroupLabel(NameOfLine(by_row ? cells.layout.row_names : cells.layout.col_names, at));
  }
  std::vector<int64_t> groups(cells.values.size());
  for (size_t i = 0; i < groups.size(); ++i) {
    groups[i] = labels[static_cast<size_t>(cells.indices[2 * i + (by_row ? 0 : 1)])];
  }
  return groups;
}

// Text; or a column whose header stands out from the others; or whole numbers that rise.
bool FirstColumnHoldsNames(const Table& table) {
  if (table.columns[0].is_text()) return true;
  if (table.head.kind == TableHead::Kind::kNone || table.columns[0].numbers < table.row_count()) {
    return false;
  }
  const auto is_number = [](const std::string& name) {
    return ParseCell(name, DecimalMark::kPoint).kind == Cell::Kind::kNumber;
  };
  const std::vector<std::string>& names = table.head.names;
  if (IsRowIndex(table.head, 0)) return true;
  if (std::all_of(names.begin() + 1, names.end(), is_number)) return !is_number(names[0]);
  for (int64_t row = 0; row < table.row_count(); ++row) {
    const double value = table.row(row)[0];
    if (value != std::floor(value) || (row > 0 && value <= table.row(row - 1)[0])) return false;
  }
  return table.row_count() >= kTellingRise;
}

// Leaves out the rows with nothing in them, which stand for no row where rows have names.
absl::Status ReadRowNames(const Table& table, int column, const std::string& header,
                          std::vector<int64_t>& rows, std::vector<std::string>& names) {
  TextColumn texts = std::move(table.read_texts({column}, nullptr)[0]);
  ToNames(texts);
  std::erase_if(rows, [&](int64_t row) {
    return texts.codes[row] == kNoName &&
           std::all_of(table.row(row), table.row(row + 1),
                       [](double value) { return std::isnan(value); });
  });
  std::vector<bool> taken(texts.texts.size());
  for (const int64_t row : rows) {
    const int32_t code = texts.codes[row];
    if (code == kNoName || taken[code]) {
      return absl::InvalidArgumentError(absl::StrCat(
          PlaceText(table.lines[row], header),
          code == kNoName ? "the row has no name" : InQuotes(texts.texts[code]) + " comes twice",
          ". Give each row of the matrix a name of its own."));
    }
    taken[code] = true;
    names.push_back(texts.texts[code]);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Input> ReadCells(MatrixCells cells, const InputOptions& options) {
  RETURN_IF_ERROR(CheckMatrixFlags(options));
  const MatrixLayout& layout = cells.layout;
  Design design{DesignKind::kEntry, layout.shape};
  if (cells.values.empty() && (options.needs_response || !options.matrix)) {
    return absl::InvalidArgumentError("the matrix has no numbers, so there are no samples.");
  }
  RETURN_IF_ERROR(options.expected_shape ? ValidateShape(design.shape) : ValidateDesign(design));
  Input input;
  if (options.matrix) input.matrix = layout;
  if (options.matrix && !options.needs_response) RETURN_IF_ERROR(AddHoles(cells, input.unanswered));
  std::vector<int64_t> groups = GroupsOf(cells, options.group);
  input.columns.named = options.expected_shape
                            ? options.expected_columns.named
                            : !layout.row_names.empty() || !layout.col_names.empty();
  if (input.columns.named) {
    input.row_names = PlaceSide(0, options.expected_row_names, cells);
    input.col_names = PlaceSide(1, options.expected_col_names, cells);
    input.columns.row_column = layout.corner;
    design.shape = ShapeOfNames(input);
  } else if (options.shape || options.expected_shape) {
    design.shape = ShapeOfEntries(
        {.count = std::ssize(cells.values), .designs = cells.indices.data()}, options);
  }
  RETURN_IF_ERROR(ValidateDesign(design));
  input.row_count = std::ssize(cells.values);
  input.samples = Samples::Own(design, std::move(cells.indices), std::move(cells.values), {},
                               std::move(groups));
  if (options.team == nullptr) RETURN_IF_ERROR(ValidateSamples(input.samples));
  return input;
}

absl::StatusOr<Input> ReadMatrix(const Table& table, const InputOptions& options) {
  std::vector<std::string> notes;
  const std::vector<std::string> names = UniqueNames(table.head, notes);
  std::optional<int> of_names;
  if (!options.row.empty()) {
    ASSIGN_OR_RETURN(of_names,
                     ColumnFinder(names, table.head.kind).Find(options.row, "correct --row"));
  } else if (FirstColumnHoldsNames(table)) {
    of_names = 0;
    notes.emplace_back("The first column was taken for the names of the rows.");
  }
  MatrixCells cells;
  std::vector<int64_t> rows(table.row_count());
  std::iota(rows.begin(), rows.end(), 0);
  const bool has_header = table.head.kind != TableHead::Kind::kNone;
  if (of_names) {
    RETURN_IF_ERROR(ReadRowNames(table, *of_names, names[*of_names], rows, cells.layout.row_names));
    if (has_header) cells.layout.corner = table.head.names[*of_names];
  }
  std::vector<int> columns;
  std::vector<int> texts;
  for (int column = 0; column < table.width(); ++column) {
    const ColumnCensus& census = table.columns[column];
    if (column == of_names || (census.is_empty() && table.head.names[column].empty())) continue;
    (census.is_text() ? texts : columns).push_back(column);
    if (!has_header || census.is_text()) continue;
    const std::string name = NameIn(names[column]);
    cells.layout.col_names.push_back(name.empty() ? names[column] : name);
  }
  NoteLeftOut(names, texts, "of text", notes);
  RETURN_IF_ERROR(CheckCells(table, names, columns, notes));

  cells.layout.shape = {std::ssize(rows), std::ssize(columns)};
  for (int64_t i = 0; i < std::ssize(rows); ++i) {
    for (int64_t j = 0; j < std::ssize(columns); ++j) {
      if (const double value = table.row(rows[i])[columns[j]]; !std::isnan(value)) {
        cells.Add(i, j, value);
      }
    }
  }
  ASSIGN_OR_RETURN(Input input, ReadCells(std::move(cells), options));
  input.notes = std::move(notes);
  return input;
}

absl::StatusOr<Input> ReadMatrix(const NpyArray& array, const InputOptions& options) {
  if (array.shape.size() != 2) {
    return absl::InvalidArgumentError(absl::StrCat("has the shape ", TupleText(array.shape),
                                                   ", but --matrix needs rows and columns."));
  }
  MatrixCells cells{{{array.shape[0], array.shape[1]}}};
  for (int64_t at = 0; at < cells.layout.shape.size(); ++at) {
    const double value = array.doubles()[at];
    const int64_t row = at / array.shape[1];
    const int64_t col = at % array.shape[1];
    if (std::isinf(value)) {
      return absl::InvalidArgumentError(
          absl::StrCat("row ", row, ", column ", col,
                       " (counting from 0) is infinite. Make it NaN for a hole."));
    }
    if (!std::isnan(value)) cells.Add(row, col, value);
  }
  return ReadCells(std::move(cells), options);
}

}  // namespace mixsense
