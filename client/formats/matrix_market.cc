#include "client/formats/matrix_market.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <string>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "client/formats/cell.h"
#include "client/formats/field_scanner.h"
#include "client/formats/messages.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The lines of numbers that follow the banner, among comments and empty lines.
class NumberLines {
 public:
  explicit NumberLines(std::string_view text) : scanner_(text, ' ') {}

  bool AtEnd() {
    while (!scanner_.done()) {
      const std::string_view rest = scanner_.rest();
      const size_t first = std::min(rest.find_first_not_of(" \t"), rest.size() - 1);
      if (!absl::StrContains("% \t\r\n", rest[first])) return false;
      const size_t end = std::min(rest.find_first_of("\r\n"), rest.size() - 1);
      const size_t next = end + (rest.substr(end).starts_with("\r\n") ? 2 : 1);
      scanner_ = FieldScanner(rest.substr(next), ' ', scanner_.line() + 1);
    }
    return true;
  }

  absl::StatusOr<std::array<double, 3>> Next(size_t count) {
    if (AtEnd()) return absl::InvalidArgumentError("is cut off. Save or copy it again.");
    line_ = scanner_.line();
    std::array<double, 3> numbers = {};
    if (scanner_.NextNumbers(numbers.data(), static_cast<int64_t>(count), '.')) return numbers;
    const std::vector<std::string_view>& fields = scanner_.NextRecord();
    if (fields.size() != count) return Fault("should hold " + Counted(count, "number") + ".");
    for (size_t i = 0; i < count; ++i) {
      const Cell cell = ParseCell(fields[i], DecimalMark::kPoint);
      if (cell.kind == Cell::Kind::kText || std::isinf(cell.value)) {
        return Fault(InQuotes(fields[i]) + " is not a finite number.");
      }
      numbers[i] = cell.kind == Cell::Kind::kNumber ? cell.value : std::nan("");
    }
    return numbers;
  }

  absl::Status Fault(const std::string& what) const {
    return absl::InvalidArgumentError(absl::StrCat("line ", line_, ": ", what));
  }

 private:
  FieldScanner scanner_;
  int64_t line_ = 0;
};

bool IsWholeWithin(double value, double least, double most) {
  return value >= least && value <= most && value == std::floor(value);
}

// `mirror` is 1 or -1 if the entries above the diagonal follow from those below, and else 0.
void AddWithMirror(int64_t row, int64_t col, double value, int mirror, MatrixCells& cells) {
  if (std::isnan(value)) return;
  cells.Add(row, col, value);
  if (mirror != 0 && row != col) cells.Add(col, row, mirror * value);
}

absl::Status ReadCoordinates(NumberLines& lines, double count, int mirror, MatrixCells& cells) {
  const Shape shape = cells.layout.shape;
  for (int64_t read = 0; read < static_cast<int64_t>(count); ++read) {
    ASSIGN_OR_RETURN(const auto entry, lines.Next(3));
    if (!IsWholeWithin(entry[0], 1, static_cast<double>(shape.rows)) ||
        !IsWholeWithin(entry[1], 1, static_cast<double>(shape.cols))) {
      return lines.Fault(absl::StrCat("row ", entry[0], ", column ", entry[1], " is not in a ",
                                      ToString(shape), " matrix. This format counts from 1."));
    }
    AddWithMirror(std::llround(entry[0]) - 1, std::llround(entry[1]) - 1, entry[2], mirror, cells);
  }
  return absl::OkStatus();
}

absl::Status ReadColumnByColumn(NumberLines& lines, int mirror, MatrixCells& cells) {
  const Shape shape = cells.layout.shape;
  for (int64_t col = 0; col < shape.cols; ++col) {
    for (int64_t row = mirror == 0 ? 0 : mirror > 0 ? col : col + 1; row < shape.rows; ++row) {
      ASSIGN_OR_RETURN(const auto entry, lines.Next(1));
      AddWithMirror(row, col, entry[0], mirror, cells);
    }
  }
  return absl::OkStatus();
}

}  // namespace

bool IsMatrixMarket(std::string_view text) {
  return absl::StartsWithIgnoreCase({text.data(), text.size()}, "%%MatrixMarket");
}

absl::StatusOr<MatrixCells> ParseMatrixMarket(std::string_view text) {
  const std::string banner =
      absl::AsciiStrToLower(std::string(text.substr(0, text.find_first_of("\r\n"))));
  if (absl::StrContains(banner, "complex")) {
    return absl::InvalidArgumentError(
        "holds complex numbers. Save the real and the imaginary part side by side, as one matrix.");
  }
  if (absl::StrContains(banner, "pattern")) {
    return absl::InvalidArgumentError(
        "is a pattern, whose entries have no values. Save it with the values, zeros included.");
  }
  const bool has_coordinates = absl::StrContains(banner, "coordinate");
  const int mirror = absl::StrContains(banner, "skew")        ? -1
                     : absl::StrContains(banner, "symmetric") ? 1
                                                              : 0;
  NumberLines lines(text);
  ASSIGN_OR_RETURN(const auto sizes, lines.Next(has_coordinates ? 3 : 2));
  if (!std::all_of(sizes.begin(), sizes.end(),
                   [](double n) { return IsWholeWithin(n, 0, 0x1p53); }) ||
      (mirror != 0 && sizes[0] != sizes[1])) {
    return lines.Fault("these cannot be the sizes of the matrix.");
  }
  MatrixCells cells{{{std::llround(sizes[0]), std::llround(sizes[1])}}};
  RETURN_IF_ERROR(ValidateShape(cells.layout.shape));
  RETURN_IF_ERROR(has_coordinates ? ReadCoordinates(lines, sizes[2], mirror, cells)
                                  : ReadColumnByColumn(lines, mirror, cells));
  if (!lines.AtEnd()) return lines.Fault("more entries follow than the file's sizes state.");
  return cells;
}

}  // namespace mixsense
