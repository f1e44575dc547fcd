// An estimate with the names of its columns, and the folder that keeps it.
#ifndef CLIENT_CLI_MODEL_H_
#define CLIENT_CLI_MODEL_H_

#include <Eigen/Core>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cpp/client.h"
#include "core/model/mixture.h"

namespace mixsense {

struct Model {
  v1::Estimate estimate;  // With its factors.
  v1::Dataset dataset;    // For its shape, feature names and response name.
};

// Version 0 is the newest.
absl::StatusOr<Model> FetchModel(const Client& client, const std::string& dataset, int64_t version);

absl::StatusOr<Mixture> MixtureOf(const Model& model);

// What estimate.json holds.
absl::StatusOr<std::string> ModelJsonText(const Model& model);

// Writes estimate.json, left.npy, right.npy and, unless it would be huge, components.npy. Removes
// what an earlier fit wrote about its samples.
absl::Status WriteModel(const std::string& folder, const Model& model);

// Adds responsibilities.npy and, unless `rows` is empty, rows.npy.
absl::Status WriteResponsibilities(const std::string& folder,
                                   const Eigen::MatrixXd& responsibilities,
                                   const std::vector<int64_t>& rows);

// Writes the matrices of a mixture as one K x n1 x n2 array.
absl::Status WriteMatrices(const std::string& path, const Mixture& mixture);

// Reads as much as prediction needs, from estimate.json and the factors or, if there are none,
// components.npy.
absl::StatusOr<Model> ReadModel(const std::string& folder);

}  // namespace mixsense

#endif  // CLIENT_CLI_MODEL_H_
