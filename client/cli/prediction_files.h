// The files that `mixsense predict` writes. Each lines up with its input.
#ifndef CLIENT_CLI_PREDICTION_FILES_H_
#define CLIENT_CLI_PREDICTION_FILES_H_

#include <Eigen/Core>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "client/formats/input.h"

namespace mixsense {

inline constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

// One row for each sample.
struct PredictionTable {
  void Add(std::string name, Eigen::VectorXd values) {
    names.push_back(std::move(name));
    columns.push_back(std::move(values));
  }

  std::vector<std::string> names;
  std::vector<Eigen::VectorXd> columns;
};

// Whether the path ends in .npy.
bool NamesArray(const std::string& path);

absl::Status WriteMeans(const std::string& path, const Eigen::VectorXd& means, const Input& input);
absl::Status WriteCsv(const std::string& path, PredictionTable table, const Input& input);

// The input's matrix with the means in its holes: as an array, or as a table with its names.
absl::Status WriteFilledMatrix(const std::string& path, const Eigen::VectorXd& means,
                               const Input& input);

}  // namespace mixsense

#endif  // CLIENT_CLI_PREDICTION_FILES_H_
