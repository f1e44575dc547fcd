#include "client/cli/model.h"

#include <algorithm>
#include <cstdio>
#include <filesystem>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cli/terminal.h"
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

// 8 GiB of components.npy. A few million entries can determine far larger matrices.
constexpr int64_t kMostWrittenEntries = int64_t{1} << 30;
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

// Throws nlohmann::json::exception where the text is not what WriteModel writes.
Model ParseEstimateJson(std::string_view text) {
  const nlohmann::json json = nlohmann::json::parse(text);
  Model model;
  v1::EstimateStatus status = v1::ESTIMATE_STATUS_NOT_CONVERGED;
  v1::EstimateStatus_Parse("ESTIMATE_STATUS_" + json.at("status").get<std::string>(), &status);
  model.estimate.set_status(status);
  model.estimate.set_method(v1::METHOD_AUTO);
  model.estimate.set_outlier_fraction(json.value("outlier_fraction", 0.0));
  model.estimate.set_outlier_center(json.value("outlier_center", 0.0));
  model.estimate.set_outlier_scale(json.value("outlier_scale", 1.0));
  for (const nlohmann::json& entry : json.at("components")) {
    v1::Component& component = *model.estimate.add_components();
    component.set_id(entry.at("id"));
    component.set_weight(entry.at("weight"));
    component.set_intercept(entry.at("intercept"));
    if (!entry.at("noise_sd").is_null()) component.set_noise_sd(entry.at("noise_sd"));
  }
  for (const std::string& name : json.value("feature_names", std::vector<std::string>())) {
    model.dataset.add_feature_names(name);
  }
  model.dataset.set_response_name(json.value("response_name", ""));
  return model;
}

// One matrix for each of `count` components.
absl::StatusOr<std::vector<Matrix>> ReadStack(const std::string& path, int count) {
  const auto read = [&]() -> absl::StatusOr<std::vector<Matrix>> {
    ASSIGN_OR_RETURN(const Bytes file, ReadFile(path));
    ASSIGN_OR_RETURN(const NpyArray stack, ParseNpy(file, Widening::kFloat64));
    if (stack.shape.size() != 3 || stack.shape[0] != count || count == 0) {
      return absl::InvalidArgumentError(
          absl::StrCat("its shape ", TupleText(stack.shape),
                       " does not match estimate.json. Write the folder again."));
    }
    std::vector<Matrix> matrices(count);
    for (int k = 0; k < count; ++k) {
      matrices[k] = RowMajorMatrix::Map(stack.doubles() + k * stack.shape[1] * stack.shape[2],
                                        stack.shape[1], stack.shape[2]);
    }
    return matrices;
  };
  absl::StatusOr<std::vector<Matrix>> matrices = read();
  RETURN_IF_ERROR(At(path, matrices.status()));
  return matrices;
}

absl::StatusOr<std::vector<FactorPair>> ReadFactors(const std::string& folder, int count) {
  std::vector<FactorPair> factors(count);
  if (std::error_code ignored; std::filesystem::exists(folder + kLeftFile, ignored)) {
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
    component.set_rank(factors[k].left.cols());
    *component.mutable_left() = MatrixToProto(factors[k].left);
    *component.mutable_right() = MatrixToProto(factors[k].right);
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Model> FetchModel(const Client& client, const std::string& dataset,
                                 int64_t version) {
  Model model;
  ASSIGN_OR_RETURN(model.estimate, client.GetEstimate(dataset, version));
  ASSIGN_OR_RETURN(model.dataset, client.GetDataset(dataset));
  return model;
}

absl::StatusOr<Mixture> MixtureOf(const Model& model) {
  ASSIGN_OR_RETURN(Estimate estimate, FromProto(model.estimate));
  return std::move(estimate.mixture);
}

absl::StatusOr<std::string> ModelJsonText(const Model& model) {
  ASSIGN_OR_RETURN(const nlohmann::ordered_json json,
                   EstimateToJson(model.estimate, model.dataset));
  return JsonText(json);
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

absl::Status WriteModel(const std::string& folder, const Model& model) {
  ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
  ASSIGN_OR_RETURN(const std::string json, ModelJsonText(model));
  RETURN_IF_ERROR(CreateFolder(folder));
  // estimate.json goes first and comes last, so a folder that has it is whole.
  for (const char* name : {kEstimateFile, kComponentsFile, kResponsibilitiesFile, kRowsFile}) {
    std::remove((folder + name).c_str());
  }
  int rank = 0;
  for (const Component& component : mixture.components) rank = std::max(rank, component.rank());
  if (std::ssize(mixture.components) * mixture.shape.size() <= kMostWrittenEntries) {
    RETURN_IF_ERROR(WriteMatrices(folder + kComponentsFile, mixture));
  } else {
    Remark(
        "components.npy would exceed 8 GiB, so it is left out. Matrix k is left[k] @ right[k].T.");
  }
  RETURN_IF_ERROR(WriteStack(folder + kLeftFile, mixture, mixture.shape.rows, rank,
                             [](const Component& component) { return component.left; }));
  RETURN_IF_ERROR(WriteStack(folder + kRightFile, mixture, mixture.shape.cols, rank,
                             [](const Component& component) { return component.right; }));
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
  const absl::StatusOr<Bytes> text = ReadFile(folder + kEstimateFile);
  RETURN_IF_ERROR(At(folder + kEstimateFile, text.status()));
  Model model;
  try {
    model = ParseEstimateJson(text->view);
  } catch (const nlohmann::json::exception& error) {
    return At(folder + kEstimateFile,
              absl::InvalidArgumentError(absl::StrCat("is not an estimate (", error.what(),
                                                      "). Write it again with --out.")));
  }
  ASSIGN_OR_RETURN(const std::vector<FactorPair> factors,
                   ReadFactors(folder, model.estimate.components_size()));
  RETURN_IF_ERROR(At(folder, SetFactors(factors, model)));
  return model;
}

}  // namespace mixsense
