#include "client/formats/input.h"

#include <algorithm>
#include <filesystem>
#include <utility>

#include "client/formats/array_input.h"
#include "client/formats/encoding.h"
#include "client/formats/messages.h"
#include "client/formats/table_input.h"
#include "client/formats/xlsx.h"
#include "client/formats/zip_archive.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

absl::StatusOr<Input> ReadFolder(const std::filesystem::path& folder, const InputOptions& options) {
  std::vector<std::string> names;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    names.push_back(entry.path().filename());
  }
  if (error) return absl::InvalidArgumentError("cannot be read: " + error.message() + ".");
  std::sort(names.begin(), names.end());
  return ReadArrays(
      names, [&](const std::string& name) { return ReadFile(folder / name); }, options);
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

std::string InputName(const std::string& path) { return path == "-" ? "standard input" : path; }

}  // namespace mixsense
