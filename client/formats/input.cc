#include "client/formats/input.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/array_input.h"
#include "client/formats/encoding.h"
#include "client/formats/messages.h"
#include "client/formats/table_input.h"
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

absl::StatusOr<Input> ReadPath(const std::string& path, const InputOptions& options) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) return ReadFolder(path, options);
  ASSIGN_OR_RETURN(Bytes bytes, ReadFile(path));
  return ParseInput(std::move(bytes), options);
}

}  // namespace

absl::StatusOr<Input> ParseInput(Bytes bytes, const InputOptions& options) {
  ASSIGN_OR_RETURN(bytes, Gunzip(std::move(bytes)));
  if (bytes.view.starts_with("\x93NUMPY")) {
    return absl::InvalidArgumentError(
        "is a single array. Give the folder that holds A.npy and y.npy, or an .npz with both.");
  }
  std::vector<std::string> notes;
  InputOptions table_options = options;
  if (ZipArchive::Recognizes(bytes)) {
    ASSIGN_OR_RETURN(const ZipArchive archive, ZipArchive::Open(bytes));
    if (!IsWorkbook(archive)) {
      return ReadArrays(
          archive.Names(), [&](const std::string& name) { return archive.Read(name); }, options);
    }
    ASSIGN_OR_RETURN(bytes, WorkbookAsText(archive, notes));
    table_options.decimal_mark = DecimalMark::kPoint;
  } else {
    ASSIGN_OR_RETURN(bytes, DecodeText(std::move(bytes), notes));
  }
  ASSIGN_OR_RETURN(const TableLayout layout, DetectLayout(bytes.view, KnownColumn(options), notes));
  ASSIGN_OR_RETURN(Input input, ReadTable(layout, table_options));
  input.notes.insert(input.notes.begin(), notes.begin(), notes.end());
  if (input.samples.count() == 0) {
    return absl::InvalidArgumentError("no row is complete, so there are no samples. " +
                                      (input.notes.empty() ? "" : input.notes.back()));
  }
  return input;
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
  if (options.expected_shape) return *options.expected_shape;
  // An index that is no position leaves the shape valid, so that the error can name its sample.
  std::array<int64_t, 2> sides = {2, 2};
  WithDesigns(entries, [&](const auto* indices) {
    for (int64_t i = 0; i < 2 * entries.count; ++i) {
      if (!(indices[i] > 0)) continue;
      const auto index = static_cast<int64_t>(std::min<double>(indices[i], kMaxSide - 1));
      sides[i % 2] = std::max(sides[i % 2], index + 1);
    }
  });
  return {sides[0], sides[1]};
}

std::string InputName(const std::string& path) { return path == "-" ? "standard input" : path; }

}  // namespace mixsense
