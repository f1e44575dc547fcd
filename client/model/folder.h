// The folder that keeps a model. docs/files.md lists its files.
#ifndef CLIENT_MODEL_FOLDER_H_
#define CLIENT_MODEL_FOLDER_H_

#include <Eigen/Core>
#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/model/model.h"
#include "core/model/mixture.h"

namespace mixsense {

// Whether so many matrices of this shape are written whole as well as in factors: up to 8 GiB,
// or 256 MiB if their rows and columns have names.
bool AreWrittenWhole(int64_t count, Shape shape, bool named = false);

// Removes what an earlier model left in the folder.
absl::Status WriteModel(const std::string& folder, const Model& model);

// Adds responsibilities.npy and, unless `rows` is empty, rows.npy.
absl::Status WriteResponsibilities(const std::string& folder,
                                   const Eigen::MatrixXd& responsibilities,
                                   const std::vector<int64_t>& rows);

// Writes the matrices of a mixture as one K x n1 x n2 array.
absl::Status WriteMatrices(const std::string& path, const Mixture& mixture);
// Writes their factors, K x n1 x r and K x n2 x r, to `prefix` with left.npy and right.npy.
absl::Status WriteFactors(const std::string& prefix, const Mixture& mixture);

// Without left.npy and right.npy, it reads components.npy.
absl::StatusOr<Model> ReadModel(const std::string& folder);

}  // namespace mixsense

#endif  // CLIENT_MODEL_FOLDER_H_
