#include "client/formats/input.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "client/formats/array_input.h"
#include "client/formats/compression.h"
#include "client/formats/encoding.h"
#include "client/formats/foreign_formats.h"
#include "client/formats/matlab.h"
#include "client/formats/matrix_market.h"
#include "client/formats/messages.h"
#include "client/formats/table_input.h"
#include "client/formats/text_table.h"
#include "client/formats/xlsx.h"
#include "client/formats/zip_archive.h"
#include "core/samples/map_merge.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The longest side that ValidateShape allows.
constexpr int64_t kMaxSide = int64_t{1} << 24;

absl::StatusOr<Input> ReadFolder(const std::filesystem::path& folder, const InputOptions& options) {
  std::vector<std::string> names;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    names.push_back(entry.path().filename());
  }
  if (error) return absl::InvalidArgumentError("cannot be read: " + error.message() + ".");
  std::sort(names.begin(), names.end());
  return ReadArrays(
      names, [&](const std::string& name) { return MapFile(folder / name); }, options);
}

using Notes = std::vector<std::string>;

absl::StatusOr<Input> ReadSingleArray(const Bytes& bytes, const InputOptions& options) {
  ASSIGN_OR_RETURN(const NpyArray array, ParseNpy(bytes, Widening::kFloat64));
  return ReadMatrix(array, options);
}

absl::StatusOr<Input> ReadText(const Bytes& bytes, const InputOptions& options, Notes& notes) {
  ASSIGN_OR_RETURN(const Bytes text, DecodeText(bytes, notes));
  if (IsMatrixMarket(text.view)) {
    ASSIGN_OR_RETURN(MatrixCells cells, ParseMatrixMarket(text.view));
    return ReadCells(std::move(cells), options);
  }
  ASSIGN_OR_RETURN(TableLayout layout, DetectLayout(text.view, CluesIn(options), notes));
  TrimBody(CluesIn(options), layout, notes);
  ASSIGN_OR_RETURN(Table table, ParseTable(text, layout, options.decimal_mark));
  return ReadWholeTable(std::move(table), options);
}

absl::StatusOr<Input> ReadSheetOf(const ZipArchive& workbook, const InputOptions& options,
                                  Notes& notes) {
  const TableClues clues = CluesIn(options);
  ASSIGN_OR_RETURN(Sheet sheet, ReadWorkbook(workbook, clues.column, notes));
  ASSIGN_OR_RETURN(Table table, TableInSheet(std::move(sheet), clues, options.decimal_mark, notes));
  return ReadWholeTable(std::move(table), options);
}

// Without folders, what macOS adds, and the text that comes with a download.
std::vector<std::string> DataFilesIn(const ZipArchive& archive) {
  std::vector<std::string> names = archive.Names();
  std::erase_if(names, [](const std::string& name) {
    const std::string file = std::filesystem::path(name).filename();
    return file.empty() || file[0] == '.' || absl::StartsWithIgnoreCase(file, "readme") ||
           absl::StartsWithIgnoreCase(file, "licen");
  });
  return names;
}

// `path` is for advice, and for a library that reads files alone. An archive may hold one file of
// any format, but no further archive of that kind.
absl::StatusOr<Input> ReadBytes(const Bytes& packed, const std::string& path,
                                const InputOptions& options, bool is_in_archive, Notes& notes) {
  ASSIGN_OR_RETURN(const Bytes bytes, Inflate(packed));
  if (IsMatlab(bytes.view)) return ReadMatlab(bytes, bytes.is_mapped ? path : "", options);
  RETURN_IF_ERROR(RefuseForeignFormat(bytes.view, path));
  if (bytes.view.starts_with("\x93NUMPY")) {
    if (options.matrix) return ReadSingleArray(bytes, options);
    return absl::InvalidArgumentError(
        "is a single array. Give the folder that holds A.npy and y.npy, or an .npz with both. If "
        "it is a matrix with NaN for its holes, give --matrix.");
  }
  if (!ZipArchive::Recognizes(bytes)) return ReadText(bytes, options, notes);
  ASSIGN_OR_RETURN(const ZipArchive archive, ZipArchive::Open(bytes));
  if (IsWorkbook(archive)) return ReadSheetOf(archive, options, notes);
  if (archive.Has("xl/workbook.bin"))
    return RefuseWorkbook("a binary Excel workbook (.xlsb)", path);
  const std::vector<std::string> files = DataFilesIn(archive);
  if (std::any_of(files.begin(), files.end(), [](auto& name) { return name.ends_with(".npy"); })) {
    return ReadArrays(
        archive.Names(), [&](const std::string& name) { return archive.Read(name); }, options);
  }
  if (files.size() != 1 || is_in_archive) {
    return absl::InvalidArgumentError(
        absl::StrCat("is an archive of ", files.empty() ? "nothing" : QuotedList(files),
                     ". Unpack it, and give the file that holds the samples."));
  }
  notes.push_back("Read " + InQuotes(files[0]) + " from the archive.");
  ASSIGN_OR_RETURN(const Bytes member, archive.ReadText(files[0]));
  return ReadBytes(member, files[0], options, true, notes);
}

absl::StatusOr<Input> ReadNoting(const Bytes& bytes, const std::string& path,
                                 const InputOptions& options) {
  Notes notes;
  ASSIGN_OR_RETURN(Input input, ReadBytes(bytes, path, options, false, notes));
  input.notes.insert(input.notes.begin(), notes.begin(), notes.end());
  return input;
}

absl::StatusOr<Input> ReadPath(const std::string& path, const InputOptions& options) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) return ReadFolder(path, options);
  ASSIGN_OR_RETURN(const Bytes bytes, ReadFile(path));
  return ReadNoting(bytes, path == "-" ? "" : path, options);
}

}  // namespace

// NOLINTNEXTLINE(performance-unnecessary-value-param): the signature is promised.
absl::StatusOr<Input> ParseInput(Bytes bytes, const InputOptions& options) {
  return ReadNoting(bytes, "", options);
}

absl::StatusOr<Input> ReadInput(const std::string& path, const InputOptions& options) {
  absl::StatusOr<Input> input = ReadPath(path, options);
  RETURN_IF_ERROR(At(InputName(path), input.status()));
  return input;
}

absl::Status CheckKind(DesignKind kind, const InputOptions& options) {
  if (options.required_kind.value_or(kind) == kind) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("holds ", ToString(kind), " designs, but the dataset holds ",
                   ToString(*options.required_kind), " designs. Send them to another dataset."));
}

Shape ShapeOfEntries(const SampleBlock& entries, const InputOptions& options) {
  if (options.shape) return *options.shape;
  if (options.expected_shape && options.needs_response) return *options.expected_shape;
  // An index that is no position leaves the shape valid, so that the error can name its sample.
  std::array<int64_t, 2> sides = {2, 2};
  if (options.expected_shape) sides = {options.expected_shape->rows, options.expected_shape->cols};
  WithFloats(entries, [&](const auto* indices) {
    for (int64_t i = 0; i < 2 * entries.count; ++i) {
      if (!(indices[i] > 0)) continue;
      const auto index = static_cast<int64_t>(std::min<double>(indices[i], kMaxSide - 1));
      sides[i % 2] = std::max(sides[i % 2], index + 1);
    }
  });
  return {sides[0], sides[1]};
}

Shape ShapeOfNames(const Input& input) {
  return {std::max<int64_t>(std::ssize(input.row_names), 2),
          std::max<int64_t>(std::ssize(input.col_names), 2)};
}

std::optional<int64_t> LineOf(const Input& input, int64_t sample) {
  if (input.lines.size() == 0) return std::nullopt;
  return input.lines[input.rows.empty() ? sample : input.rows[sample]];
}

std::string InputName(const std::string& path) { return path == "-" ? "standard input" : path; }

}  // namespace mixsense
