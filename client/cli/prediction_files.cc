#include "client/cli/prediction_files.h"

#include <charconv>
#include <cmath>

#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "client/formats/npy.h"
#include "client/formats/output_file.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// One value for each row of the input, unknown for those that were skipped.
Eigen::VectorXd ByInputRow(const Eigen::VectorXd& values, const Input& input) {
  if (input.rows.empty()) return values;
  Eigen::VectorXd spread = Eigen::VectorXd::Constant(input.row_count, kUnknown);
  spread(input.rows) = values;
  return spread;
}

void AppendNumber(double value, std::string& line) {
  char digits[32];
  if (!std::isnan(value)) line.append(digits, std::to_chars(digits, std::end(digits), value).ptr);
  line += ',';
}

// An apostrophe keeps a spreadsheet from taking a name for a formula.
void AppendName(std::string name, std::string& line) {
  if (name.find_first_of("=+-@") == 0 &&
      ParseCell(name, DecimalMark::kPoint).kind != Cell::Kind::kNumber) {
    name.insert(0, "'");
  }
  const bool is_plain = name.find_first_of(",;\"") == std::string::npos;
  line += (is_plain ? name : "\"" + absl::StrReplaceAll(name, {{"\"", "\"\""}}) + "\"") + ",";
}

absl::Status EndLine(std::string& line, OutputFile& file) {
  line.back() = '\n';
  RETURN_IF_ERROR(file.Append(line));
  line.clear();
  return absl::OkStatus();
}

}  // namespace

bool NamesArray(const std::string& path) { return absl::EndsWithIgnoreCase(path, ".npy"); }

absl::Status WriteMeans(const std::string& path, const Eigen::VectorXd& means, const Input& input) {
  return WriteNpy(path, {input.row_count}, ByInputRow(means, input).data());
}

absl::Status WriteCsv(const std::string& path, PredictionTable table, const Input& input) {
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  std::string line;
  for (size_t i = 0; i < table.names.size(); ++i) {
    AppendName(table.names[i], line);
    table.columns[i] = ByInputRow(table.columns[i], input);
  }
  RETURN_IF_ERROR(EndLine(line, file));
  for (int64_t row = 0; row < input.row_count; ++row) {
    for (const Eigen::VectorXd& column : table.columns) AppendNumber(column[row], line);
    RETURN_IF_ERROR(EndLine(line, file));
  }
  return file.Commit();
}

absl::Status WriteFilledMatrix(const std::string& path, const Eigen::VectorXd& means,
                               const Input& input) {
  const MatrixLayout& layout = *input.matrix;
  const auto [rows, cols] = layout.shape;
  Eigen::VectorXd cells = Responses(input.samples);
  cells(input.unanswered) = means(input.unanswered);
  if (NamesArray(path)) return WriteNpy(path, {rows, cols}, cells.data());
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  std::string line;
  if (!layout.col_names.empty()) {
    if (!layout.row_names.empty()) AppendName(layout.corner, line);
    for (const std::string& name : layout.col_names) AppendName(name, line);
    RETURN_IF_ERROR(EndLine(line, file));
  }
  for (int64_t row = 0; row < rows; ++row) {
    if (!layout.row_names.empty()) AppendName(layout.row_names[row], line);
    for (int64_t col = 0; col < cols; ++col) AppendNumber(cells[row * cols + col], line);
    RETURN_IF_ERROR(EndLine(line, file));
  }
  return file.Commit();
}

}  // namespace mixsense
