#include "client/formats/matlab.h"

#include <matio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/formats/array_input.h"
#include "client/formats/matrix_input.h"
#include "client/formats/messages.h"
#include "client/formats/npy.h"
#include "client/formats/output_file.h"
#include "client/formats/shared_library.h"
#include "core/samples/map_merge.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

using Sides = std::vector<int64_t>;
using Variable = std::shared_ptr<const matvar_t>;

// In the order of matio_classes, from MAT_C_DOUBLE.
constexpr std::array kNpyTypes = {"f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"};
// No compression that MATLAB uses shrinks a value to less than this share of a byte.
constexpr double kLeastBytesEach = 1.0 / 1100;

// matio reports some damage only to its log, which all threads share, as they do HDF5.
std::mutex matio_mutex;
bool matio_has_failed = false;

absl::Status DamagedMatlab() {
  return absl::InvalidArgumentError("the .mat file is cut off or damaged. Save or copy it again.");
}

class MatlabFile {
 public:
  static absl::StatusOr<MatlabFile> Open(const std::string& path, int64_t size) {
    ASSIGN_OR_RETURN(const SharedLibrary matio,
                     SharedLibrary::Load("libmatio.so.11", "libmatio11"));
    matio_has_failed = false;
    MIXSENSE_FUNCTION(matio, Mat_LogInitFunc)
    ("matio", [](int level, char* /*message*/) {
      if (level < (MATIO_LOG_LEVEL_WARNING)) matio_has_failed = true;
    });
    mat_t* const opened = MIXSENSE_FUNCTION(matio, Mat_Open)(path.c_str(), MAT_ACC_RDONLY);
    if (opened == nullptr) return DamagedMatlab();
    MatlabFile file(matio, opened, size);
    while (const Variable next = file.Own(MIXSENSE_FUNCTION(matio, Mat_VarReadNextInfo)(opened))) {
      if (next->name != nullptr && next->dims != nullptr) file.heads_[next->name] = next;
    }
    return file;
  }

  // Each variable's class and sides, without its values.
  const std::map<std::string, Variable>& heads() const { return heads_; }

  // A real array, full or sparse.
  absl::StatusOr<Variable> Read(const std::string& name) const {
    const matvar_t& head = *heads_.at(name);
    if (head.isComplex != 0) return RefuseComplexNumbers();
    if (!HoldsNumbers(head) || head.rank > 3) {
      return absl::InvalidArgumentError(
          "is no array of numbers with up to three axes. Save it as one.");
    }
    double count = 1;
    for (int axis = 0; axis < head.rank; ++axis) count *= static_cast<double>(head.dims[axis]);
    const bool is_sparse = head.class_type == MAT_C_SPARSE;
    if (!is_sparse) {
      if (count * kLeastBytesEach > static_cast<double>(size_)) return DamagedMatlab();
      RETURN_IF_ERROR(Allocate(static_cast<int64_t>(count) * sizeof(double)).status());
    }
    matio_has_failed = false;
    Variable variable = Own(MIXSENSE_FUNCTION(matio_, Mat_VarRead)(file_.get(), name.c_str()));
    if (variable == nullptr || matio_has_failed || (count > 0 && variable->data == nullptr) ||
        variable->class_type != head.class_type) {
      return DamagedMatlab();
    }
    return variable;
  }

  static bool HoldsNumbers(const matvar_t& head) {
    return head.class_type >= MAT_C_SPARSE && head.class_type <= MAT_C_UINT64 && head.rank >= 2;
  }

 private:
  MatlabFile(SharedLibrary matio, mat_t* file, int64_t size)
      : matio_(matio), file_(file, MIXSENSE_FUNCTION(matio, Mat_Close)), size_(size) {}

  Variable Own(matvar_t* variable) const {
    return std::shared_ptr<matvar_t>(variable, MIXSENSE_FUNCTION(matio_, Mat_VarFree));
  }

  SharedLibrary matio_;
  std::shared_ptr<mat_t> file_;
  int64_t size_;
  std::map<std::string, Variable> heads_;
};

Sides SidesOf(const matvar_t& variable) { return {variable.dims, variable.dims + variable.rank}; }

absl::StatusOr<MatrixCells> SparseCells(const matvar_t& variable) {
  MatrixCells cells{{{SidesOf(variable)[0], SidesOf(variable)[1]}}};
  const auto* sparse = static_cast<const mat_sparse_t*>(variable.data);
  const Shape shape = cells.layout.shape;
  const bool is_logical = variable.data_type == MAT_T_UINT8;
  if (sparse == nullptr || sparse->njc != shape.cols + 1 ||
      !(is_logical || variable.data_type == MAT_T_DOUBLE)) {
    return DamagedMatlab();
  }
  for (int64_t col = 0; col < shape.cols; ++col) {
    for (size_t at = sparse->jc[col]; at < sparse->jc[col + 1]; ++at) {
      if (at >= std::min(sparse->nir, sparse->ndata) || sparse->ir[at] >= shape.rows) {
        return DamagedMatlab();
      }
      cells.Add(sparse->ir[at], col,
                is_logical ? static_cast<const uint8_t*>(sparse->data)[at]
                           : static_cast<const double*>(sparse->data)[at]);
    }
  }
  return cells;
}

// Copies a column-major array into row-major order, with its last axis first if so asked.
template <size_t kBytes>
void Rearrange(const char* from, Sides sides, bool last_first, char* to) {
  Sides steps = {1, sides[0], sides[0] * sides[1]};
  steps.resize(sides.size());
  if (last_first) {
    std::rotate(sides.begin(), sides.end() - 1, sides.end());
    std::rotate(steps.begin(), steps.end() - 1, steps.end());
  }
  sides.resize(3, 1);
  steps.resize(3, 0);
  for (int64_t i = 0; i < sides[0]; ++i) {
    for (int64_t j = 0; j < sides[1]; ++j) {
      for (int64_t k = 0; k < sides[2]; ++k, to += kBytes) {
        std::memcpy(to, from + (i * steps[0] + j * steps[1] + k * steps[2]) * kBytes, kBytes);
      }
    }
  }
}

// The variable as the bytes of a .npy file.
absl::StatusOr<Bytes> AsNpy(const matvar_t& variable, bool last_first) {
  const Sides stored = SidesOf(variable);
  Sides sides = stored;
  if (last_first) std::rotate(sides.begin(), sides.end() - 1, sides.end());
  const bool is_sparse = variable.class_type == MAT_C_SPARSE;
  if (is_sparse) RETURN_IF_ERROR(ValidateShape({sides[0], sides[1]}));
  const std::string type = kNpyTypes[is_sparse ? 0 : variable.class_type - MAT_C_DOUBLE];
  const std::string header = NpyHeaderBytes(type, sides);
  const int bytes_each = type[1] - '0';
  size_t size = bytes_each;
  for (const int64_t side : sides) size *= side;
  if (!is_sparse && variable.nbytes < size) return DamagedMatlab();
  ASSIGN_OR_RETURN(const std::shared_ptr<char> memory, Allocate(header.size() + size));
  char* const values = std::copy(header.begin(), header.end(), memory.get());
  if (is_sparse) {
    ASSIGN_OR_RETURN(const MatrixCells cells, SparseCells(variable));
    std::memset(values, 0, size);
    for (size_t i = 0; i < cells.values.size(); ++i) {
      const auto first = static_cast<int64_t>(cells.indices[2 * i + (last_first ? 1 : 0)]);
      const auto second = static_cast<int64_t>(cells.indices[2 * i + (last_first ? 0 : 1)]);
      reinterpret_cast<double*>(values)[first * sides[1] + second] = cells.values[i];
    }
  } else {
    const auto rearrange = bytes_each == 8   ? Rearrange<8>
                           : bytes_each == 4 ? Rearrange<4>
                           : bytes_each == 2 ? Rearrange<2>
                                             : Rearrange<1>;
    rearrange(static_cast<const char*>(variable.data), stored, last_first, values);
  }
  return Bytes{{memory.get(), header.size() + size}, memory};
}

// The samples' axis is as long as y. Without y, the other axes have what the model expects.
bool SamplesComeLast(const std::string& name, const Sides& sides, const MatlabFile& file,
                     const InputOptions& options) {
  if (const auto y = file.heads().find("y"); y != file.heads().end()) {
    int64_t count = 1;
    for (const int64_t side : SidesOf(*y->second)) count *= side;
    return sides.back() == count;
  }
  const Shape shape = options.expected_shape.value_or(Shape());
  const std::map<std::string, Sides> wanted = {
      {"A", sides.size() == 3 ? Sides{shape.rows, shape.cols} : Sides{shape.size()}},
      {"u", {shape.rows}},
      {"v", {shape.cols}},
      {"index", {2}},
      {"gates", {std::ssize(options.expected_columns.gate_names)}}};
  const auto found = wanted.find(name);
  return Sides(sides.begin(), sides.end() - 1) ==
         (found == wanted.end() ? Sides{1} : found->second);
}

absl::StatusOr<Input> ReadOnlyMatrix(const MatlabFile& file, const InputOptions& options) {
  std::vector<std::string> names;
  for (const auto& [name, head] : file.heads()) {
    if (MatlabFile::HoldsNumbers(*head) && head->dims[0] > 1 && head->dims[1] > 1) {
      names.push_back(name);
    }
  }
  if (names.size() != 1) {
    return absl::InvalidArgumentError(
        absl::StrCat("holds ", names.empty() ? "no matrix" : "the matrices " + QuotedList(names),
                     ", but --matrix takes one. Save it alone."));
  }
  const absl::StatusOr<Variable> variable = file.Read(names[0]);
  RETURN_IF_ERROR(At(names[0], variable.status()));
  if ((*variable)->class_type == MAT_C_SPARSE) {
    ASSIGN_OR_RETURN(MatrixCells cells, SparseCells(**variable));
    return ReadCells(std::move(cells), options);
  }
  ASSIGN_OR_RETURN(const Bytes bytes, AsNpy(**variable, false));
  ASSIGN_OR_RETURN(const NpyArray array, ParseNpy(bytes, Widening::kFloat64));
  return ReadMatrix(array, options);
}

bool NoIndexIsZero(const SampleBlock& entries) {
  bool none = true;
  WithFloats(entries, [&](const auto* indices) {
    none = std::count(indices, indices + 2 * entries.count, 0) == 0;
  });
  return none;
}

absl::StatusOr<Input> ReadVariables(const std::string& path, int64_t size,
                                    const InputOptions& options) {
  const std::lock_guard<std::mutex> lock(matio_mutex);
  ASSIGN_OR_RETURN(const MatlabFile file, MatlabFile::Open(path, size));
  const bool is_damaged = matio_has_failed;
  std::vector<std::string> names;
  for (const auto& [name, head] : file.heads()) names.push_back(name + ".npy");
  const auto read = [&](const std::string& array) -> absl::StatusOr<Bytes> {
    const std::string name = std::filesystem::path(array).stem();
    if (!file.heads().contains(name)) return absl::InvalidArgumentError("is missing.");
    ASSIGN_OR_RETURN(const Variable variable, file.Read(name));
    return AsNpy(*variable, SamplesComeLast(name, SidesOf(*variable), file, options));
  };
  absl::StatusOr<Input> input =
      options.matrix ? ReadOnlyMatrix(file, options) : ReadArrays(names, read, options);
  if (!input.ok()) {
    if (is_damaged) return DamagedMatlab();
    return absl::Status(input.status().code(),
                        absl::StrReplaceAll(input.status().message(), {{".npy", ""}}));
  }
  if (!options.matrix && input->samples.design().kind == DesignKind::kEntry &&
      NoIndexIsZero(input->samples.blocks()[0])) {
    input->notes.emplace_back(
        "No index is 0. Rows and columns count from 0 here; if yours count from 1, save index - "
        "1.");
  }
  return input;
}

// The size that the elements of a file before version 7.3 claim. matio overlooks a missing end.
bool IsCutOff(std::string_view bytes) {
  if (bytes.size() < 128 || bytes.substr(124, 4) != std::string_view("\0\1IM", 4)) return false;
  size_t at = 128;
  for (uint32_t length = 0; at + 8 <= bytes.size(); at += 8 + size_t{length}) {
    std::memcpy(&length, bytes.data() + at + 4, sizeof(length));
  }
  return at > bytes.size();
}

// Version 4 has no mark. It starts with five int32: the type, whose decimal digits give the byte
// order, 0, the precision and the class; the two sides; 1 if complex; and the length of the name.
bool IsVersion4(std::string_view bytes, bool big_endian) {
  std::array<uint32_t, 5> head = {};
  if (bytes.size() < sizeof(head)) return false;
  std::memcpy(head.data(), bytes.data(), sizeof(head));
  for (uint32_t& field : head) field = big_endian ? __builtin_bswap32(field) : field;
  const uint32_t type = head[0] - (big_endian ? 1000 : 0);
  const std::string_view name = bytes.substr(sizeof(head), head[4]);
  return type <= 52 && type % 10 <= 2 && head[3] <= 1 && head[4] > 1 &&
         name.find('\0') + 1 == head[4];
}

}  // namespace

bool IsMatlab(std::string_view bytes) {
  if (IsVersion4(bytes, false) || IsVersion4(bytes, true)) return true;
  if (bytes.size() < 128) return false;
  const std::string_view mark = bytes.substr(124, 4);
  return (mark[0] == 0 && mark.ends_with("IM")) ||
         (mark[1] == 0 && mark.ends_with("MI") && mark[0] == 1);
}

absl::StatusOr<Input> ReadMatlab(const Bytes& bytes, const std::string& path,
                                 const InputOptions& options) {
  if (IsCutOff(bytes.view)) return DamagedMatlab();
  if (!path.empty()) return ReadVariables(path, std::ssize(bytes.view), options);
  std::error_code ignored;
  std::string folder = std::filesystem::temp_directory_path(ignored) / "mixsense-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) {
    return absl::InternalError("needs a temporary copy, which cannot be made. Give it as a file.");
  }
  const absl::Cleanup remover = [&] { std::filesystem::remove_all(folder, ignored); };
  RETURN_IF_ERROR(WriteFile(folder + "/input.mat", bytes.view));
  return ReadVariables(folder + "/input.mat", std::ssize(bytes.view), options);
}

}  // namespace mixsense
