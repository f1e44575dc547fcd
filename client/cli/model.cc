#include "client/cli/model.h"

#include <algorithm>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/formats/messages.h"
#include "client/formats/npy.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "proto/json.h"

namespace mixsense {
namespace {

using RowMajorMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

constexpr char kEstimateFile[] = "/estimate.json";
constexpr char kComponentsFile[] = "/components.npy";
constexpr char kResponsibilitiesFile[] = "/responsibilities.npy";
constexpr char kRowsFile[] = "/rows.npy";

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

absl::Status SetMatrices(const Array& matrices, Model& model) {
  const int count = model.estimate.components_size();
  const int64_t names = model.dataset.feature_names_size();
  if (matrices.shape.size() != 3 || matrices.shape[0] != count || matrices.data.view.empty() ||
      (names > 0 && names != matrices.shape[1] * matrices.shape[2])) {
    return absl::InvalidArgumentError(
        absl::StrCat("its shape ", matrices.ShapeText(),
                     " does not match estimate.json. Write the folder again."));
  }
  const Shape shape{matrices.shape[1], matrices.shape[2]};
  *model.dataset.mutable_shape() = *model.estimate.mutable_shape() = ToProto(shape);
  const int64_t side = std::min(shape.rows, shape.cols);
  const Eigen::MatrixXd identity = Eigen::MatrixXd::Identity(side, side);
  for (int k = 0; k < count; ++k) {
    const Eigen::MatrixXd matrix = Eigen::Map<const RowMajorMatrix>(
        matrices.doubles() + k * shape.size(), shape.rows, shape.cols);
    const bool tall = side == shape.cols;
    v1::Component& component = *model.estimate.mutable_components(k);
    component.set_rank(side);
    *component.mutable_left() = MatrixToProto(tall ? matrix : identity);
    *component.mutable_right() =
        MatrixToProto(tall ? identity : Eigen::MatrixXd(matrix.transpose()));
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
  return WriteStack(path, mixture, mixture.shape.rows, mixture.shape.cols,
                    [](const Component& component) { return component.Dense(); });
}

absl::Status WriteModel(const std::string& folder, const Model& model) {
  ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
  ASSIGN_OR_RETURN(const std::string json, ModelJsonText(model));
  RETURN_IF_ERROR(CreateFolder(folder));
  // estimate.json goes first and comes last, so a folder that has it is whole.
  for (const char* name : {kEstimateFile, kResponsibilitiesFile, kRowsFile}) {
    std::remove((folder + name).c_str());
  }
  int rank = 0;
  for (const Component& component : mixture.components) rank = std::max(rank, component.rank());
  RETURN_IF_ERROR(WriteMatrices(folder + kComponentsFile, mixture));
  RETURN_IF_ERROR(WriteStack(folder + "/left.npy", mixture, mixture.shape.rows, rank,
                             [](const Component& component) { return component.left; }));
  RETURN_IF_ERROR(WriteStack(folder + "/right.npy", mixture, mixture.shape.cols, rank,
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
  const auto read_matrices = [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Bytes file, ReadFile(folder + kComponentsFile));
    ASSIGN_OR_RETURN(const Array matrices, ParseNpy(file, Precision::kFloat64));
    return SetMatrices(matrices, model);
  };
  RETURN_IF_ERROR(At(folder + kComponentsFile, read_matrices()));
  return model;
}

}  // namespace mixsense
