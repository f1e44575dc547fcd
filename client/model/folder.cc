#include "client/model/folder.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "client/formats/npy.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "proto/json.h"

namespace mixsense {
namespace {

using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr char kEstimateFile[] = "/estimate.json";
constexpr char kComponentsFile[] = "/components.npy";
constexpr char kLeftFile[] = "/left.npy";
constexpr char kRightFile[] = "/right.npy";
constexpr char kResponsibilitiesFile[] = "/responsibilities.npy";
constexpr char kRowsFile[] = "/rows.npy";

// An array of each component, which the folder holds as one with K as its first side.
struct ComponentArray {
  const char* file;
  const v1::Array& (v1::Component::*get)() const;
  v1::Array* (v1::Component::*set)();
};

constexpr std::array<ComponentArray, 3> kComponentArrays = {{
    {"/row_variances.npy", &v1::Component::row_variances, &v1::Component::mutable_row_variances},
    {"/col_variances.npy", &v1::Component::col_variances, &v1::Component::mutable_col_variances},
    {"/covariance.npy", &v1::Component::covariance, &v1::Component::mutable_covariance},
}};

// What an estimate of entries knows of its rows, and of its columns.
struct SideArrays {
  const char* counts_file;
  const v1::Array& (v1::Estimate::*counts)() const;
  v1::Array* (v1::Estimate::*set_counts)();
  const char* names_file;
  const google::protobuf::RepeatedPtrField<std::string>& (v1::Estimate::*names)() const;
  google::protobuf::RepeatedPtrField<std::string>* (v1::Estimate::*set_names)();
};

constexpr std::array<SideArrays, 2> kSideArrays = {{
    {"/row_counts.npy", &v1::Estimate::row_counts, &v1::Estimate::mutable_row_counts,
     "/row_names.npy", &v1::Estimate::row_names, &v1::Estimate::mutable_row_names},
    {"/col_counts.npy", &v1::Estimate::col_counts, &v1::Estimate::mutable_col_counts,
     "/col_names.npy", &v1::Estimate::col_names, &v1::Estimate::mutable_col_names},
}};

// 8 GiB of components.npy. A few million entries can determine far larger matrices.
constexpr int64_t kMostWrittenEntries = int64_t{1} << 30;
// 256 MiB. Names are for tables of ratings, whose matrix is far larger than they are.
constexpr int64_t kMostWrittenNamedEntries = int64_t{1} << 25;
// A matrix is formed and written in stretches of about this many entries.
constexpr int64_t kStretchEntries = 1 << 18;

// Writes one matrix for each component, padded with columns of zeros to `cols`.
template <typename MatrixOf>
absl::Status WriteStack(const std::string& path, const Mixture& mixture, int64_t rows, int64_t cols,
                        MatrixOf matrix_of) {
  ASSIGN_OR_RETURN(auto writer, NpyWriter<double>::Create(path, {rows, cols}));
  for (const Component& component : mixture.components) {
    RowMajorMatrix padded = matrix_of(component);
    padded.conservativeResizeLike(RowMajorMatrix::Zero(rows, cols));
    RETURN_IF_ERROR(writer.Append(padded.data(), 1));
  }
  return writer.Commit();
}

const double* NumbersOf(const v1::Array& array) {
  return reinterpret_cast<const double*>(array.data().data());
}

// A component that lacks the array gets NaN.
absl::Status WriteComponentArray(const std::string& folder, const ComponentArray& array,
                                 const v1::Estimate& estimate) {
  const auto& components = estimate.components();
  const auto first = std::find_if(components.begin(), components.end(), [&](const auto& component) {
    return !(component.*array.get)().data().empty();
  });
  if (first == components.end()) return absl::OkStatus();
  const v1::Array& example = (*first.*array.get)();
  ASSIGN_OR_RETURN(auto writer,
                   NpyWriter<double>::Create(folder + array.file,
                                             {example.shape().begin(), example.shape().end()}));
  const std::vector<double> unknown(example.data().size() / sizeof(double), std::nan(""));
  for (const v1::Component& component : components) {
    const v1::Array& own = (component.*array.get)();
    const bool is_known = own.data().size() == example.data().size();
    RETURN_IF_ERROR(writer.Append(is_known ? NumbersOf(own) : unknown.data(), 1));
  }
  return writer.Commit();
}

absl::Status WriteSide(const std::string& folder, const SideArrays& side, const Model& model) {
  const v1::Array& counts = (model.estimate.*side.counts)();
  if (!counts.data().empty()) {
    RETURN_IF_ERROR(WriteNpy(folder + side.counts_file, {counts.shape(0)}, NumbersOf(counts)));
  }
  const auto& names = (model.estimate.*side.names)();
  if (names.empty()) return absl::OkStatus();
  return WriteNameArray(folder + side.names_file, {names.begin(), names.end()});
}

bool Exists(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::exists(path, ignored);
}

absl::Status Mismatch(const std::string& path) {
  return At(path,
            absl::InvalidArgumentError("does not match estimate.json. Write the folder again."));
}

template <typename Parse>
auto ReadPart(const std::string& path, Parse parse) -> decltype(parse(Bytes())) {
  const absl::StatusOr<Bytes> file = ReadFile(path);
  RETURN_IF_ERROR(At(path, file.status()));
  auto parsed = parse(*file);
  RETURN_IF_ERROR(At(path, parsed.status()));
  return parsed;
}

absl::StatusOr<NpyArray> ReadNumbers(const std::string& path) {
  return ReadPart(path, [](const Bytes& file) { return ParseNpy(file, Widening::kFloat64); });
}

absl::StatusOr<Model> ParseEstimateJson(const Bytes& text) {
  const auto json = nlohmann::ordered_json::parse(text.view, nullptr, /*allow_exceptions=*/false);
  Model model;
  model.estimate.set_method(v1::METHOD_AUTO);
  model.estimate.set_outlier_scale(1);
  absl::Status status = FromJson(json, model.estimate);
  for (const char* key : kColumnKeys) {
    if (status.ok() && json.contains(key)) {
      nlohmann::ordered_json one;
      one[key] = json[key];
      status = FromJson(one, model.dataset);
    }
  }
  if (status.ok() && (model.estimate.components().empty() || !json.contains("status"))) {
    status = absl::InvalidArgumentError("it needs a status and components");
  }
  if (status.ok()) return model;
  return absl::InvalidArgumentError(
      absl::StrCat("is not an estimate: ", status.message(), ". Write it again with --out."));
}

// One matrix for each of `count` components.
absl::StatusOr<std::vector<Matrix>> ReadStack(const std::string& path, int count) {
  ASSIGN_OR_RETURN(const NpyArray stack, ReadNumbers(path));
  if (stack.shape.size() != 3 || stack.shape[0] != count) return Mismatch(path);
  std::vector<Matrix> matrices(count);
  for (int k = 0; k < count; ++k) {
    matrices[k] = RowMajorMatrix::Map(stack.doubles() + k * stack.shape[1] * stack.shape[2],
                                      stack.shape[1], stack.shape[2]);
  }
  return matrices;
}

absl::StatusOr<std::vector<FactorPair>> ReadFactors(const std::string& folder, int count) {
  std::vector<FactorPair> factors(count);
  if (Exists(folder + kLeftFile)) {
    ASSIGN_OR_RETURN(const std::vector<Matrix> left, ReadStack(folder + kLeftFile, count));
    ASSIGN_OR_RETURN(const std::vector<Matrix> right, ReadStack(folder + kRightFile, count));
    for (int k = 0; k < count; ++k) factors[k] = {left[k], right[k]};
    return factors;
  }
  ASSIGN_OR_RETURN(const std::vector<Matrix> whole, ReadStack(folder + kComponentsFile, count));
  const int64_t side = std::min(whole[0].rows(), whole[0].cols());
  const Matrix identity = Matrix::Identity(side, side);
  for (int k = 0; k < count; ++k) {
    factors[k] = side == whole[k].cols() ? FactorPair{whole[k], identity}
                                         : FactorPair{identity, whole[k].transpose()};
  }
  return factors;
}

absl::Status SetFactors(const std::vector<FactorPair>& factors, Model& model) {
  const Shape shape{factors[0].left.rows(), factors[0].right.rows()};
  const int64_t names = model.dataset.feature_names_size();
  if (!ValidateShape(shape).ok() || (names > 0 && names != shape.size())) {
    return absl::InvalidArgumentError(absl::StrCat(
        "its ", ToString(shape), " matrices do not match estimate.json. Write the folder again."));
  }
  *model.dataset.mutable_shape() = *model.estimate.mutable_shape() = ToProto(shape);
  for (int k = 0; k < std::ssize(factors); ++k) {
    v1::Component& component = *model.estimate.mutable_components(k);
    const auto& [left, right] = factors[k];
    // Factors of a lower rank than the highest were padded with zeros.
    int64_t rank = left.cols();
    while (rank > std::max(component.rank(), 1) && left.col(rank - 1).isZero(0)) --rank;
    component.set_rank(static_cast<int>(rank));
    *component.mutable_left() = MatrixToProto(left.leftCols(rank));
    *component.mutable_right() = MatrixToProto(right.leftCols(std::min(rank, right.cols())));
  }
  return absl::OkStatus();
}

absl::Status ReadComponentArray(const std::string& folder, const ComponentArray& array,
                                v1::Estimate& estimate) {
  const std::string path = folder + array.file;
  if (!Exists(path)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const NpyArray stack, ReadNumbers(path));
  if (stack.data.view.empty() || stack.shape.size() < 2 ||
      stack.shape[0] != estimate.components_size()) {
    return Mismatch(path);
  }
  const size_t bytes_each = stack.data.view.size() / estimate.components_size();
  for (int k = 0; k < estimate.components_size(); ++k) {
    if (std::isnan(stack.doubles()[k * bytes_each / sizeof(double)])) continue;
    v1::Array* own = (estimate.mutable_components(k)->*array.set)();
    stack.data.view.copy(
        Resize(v1::SCALAR_TYPE_FLOAT64, {stack.shape.begin() + 1, stack.shape.end()}, own),
        bytes_each, k * bytes_each);
  }
  return absl::OkStatus();
}

absl::Status ReadSide(const std::string& folder, const SideArrays& side, int64_t length,
                      Model& model) {
  if (const std::string path = folder + side.counts_file; Exists(path)) {
    ASSIGN_OR_RETURN(const NpyArray counts, ReadNumbers(path));
    if (counts.shape != std::vector{length}) return Mismatch(path);
    *(model.estimate.*side.set_counts)() =
        VectorToProto(Eigen::VectorXd::Map(counts.doubles(), length));
  }
  if (!model.dataset.named()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const auto names, ReadPart(folder + side.names_file, ParseNameArray));
  if (std::ssize(names) > length) return Mismatch(folder + side.names_file);
  (model.estimate.*side.set_names)()->Assign(names.begin(), names.end());
  return absl::OkStatus();
}

}  // namespace

bool AreWrittenWhole(int64_t count, Shape shape, bool named) {
  return count * shape.size() <= (named ? kMostWrittenNamedEntries : kMostWrittenEntries);
}

absl::Status WriteMatrices(const std::string& path, const Mixture& mixture) {
  const auto [rows, cols] = mixture.shape;
  ASSIGN_OR_RETURN(auto writer, NpyWriter<double>::Create(path, {rows, cols}));
  const int64_t step = kStretchEntries / cols + 1;
  for (const Component& component : mixture.components) {
    for (int64_t row = 0; row < rows; row += step) {
      // The transpose, by columns, is the stretch by rows.
      const Matrix stretch = TimesTranspose(
          component.right, component.left.middleRows(row, std::min(step, rows - row)));
      RETURN_IF_ERROR(writer.AppendPart(stretch.data(), stretch.size()));
    }
  }
  return writer.Commit();
}

absl::Status WriteFactors(const std::string& prefix, const Mixture& mixture) {
  int rank = 0;
  for (const Component& component : mixture.components) rank = std::max(rank, component.rank());
  RETURN_IF_ERROR(WriteStack(prefix + "left.npy", mixture, mixture.shape.rows, rank,
                             [](const Component& component) { return component.left; }));
  return WriteStack(prefix + "right.npy", mixture, mixture.shape.cols, rank,
                    [](const Component& component) { return component.right; });
}

absl::Status WriteModel(const std::string& folder, const Model& model) {
  ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
  ASSIGN_OR_RETURN(const std::string json, ModelJsonText(model));
  RETURN_IF_ERROR(CreateFolder(folder));
  // estimate.json goes first and comes last, so a folder that has it is whole.
  const auto remove = [&](const char* file) { std::remove((folder + file).c_str()); };
  for (const char* file : {kEstimateFile, kComponentsFile, kResponsibilitiesFile, kRowsFile})
    remove(file);
  if (AreWrittenWhole(std::ssize(mixture.components), mixture.shape, model.dataset.named())) {
    RETURN_IF_ERROR(WriteMatrices(folder + kComponentsFile, mixture));
  }
  RETURN_IF_ERROR(WriteFactors(folder + "/", mixture));
  for (const ComponentArray& array : kComponentArrays) {
    remove(array.file);
    RETURN_IF_ERROR(WriteComponentArray(folder, array, model.estimate));
  }
  for (const SideArrays& side : kSideArrays) {
    remove(side.counts_file);
    remove(side.names_file);
    RETURN_IF_ERROR(WriteSide(folder, side, model));
  }
  return WriteFile(folder + kEstimateFile, json);
}

absl::Status WriteResponsibilities(const std::string& folder,
                                   const Eigen::MatrixXd& responsibilities,
                                   const std::vector<int64_t>& rows) {
  const RowMajorMatrix values = responsibilities;
  RETURN_IF_ERROR(
      WriteNpy(folder + kResponsibilitiesFile, {values.rows(), values.cols()}, values.data()));
  if (rows.empty()) return absl::OkStatus();
  return WriteNpy(folder + kRowsFile, {std::ssize(rows)}, rows.data());
}

absl::StatusOr<Model> ReadModel(const std::string& folder) {
  ASSIGN_OR_RETURN(Model model, ReadPart(folder + kEstimateFile, ParseEstimateJson));
  ASSIGN_OR_RETURN(const std::vector<FactorPair> factors,
                   ReadFactors(folder, model.estimate.components_size()));
  RETURN_IF_ERROR(At(folder, SetFactors(factors, model)));
  for (const ComponentArray& array : kComponentArrays) {
    RETURN_IF_ERROR(ReadComponentArray(folder, array, model.estimate));
  }
  RETURN_IF_ERROR(ReadSide(folder, kSideArrays[0], model.estimate.shape().rows(), model));
  RETURN_IF_ERROR(ReadSide(folder, kSideArrays[1], model.estimate.shape().cols(), model));
  return model;
}

}  // namespace mixsense
