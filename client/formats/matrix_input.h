// Samples from a matrix with holes: each cell that is there is an entry.
#ifndef CLIENT_FORMATS_MATRIX_INPUT_H_
#define CLIENT_FORMATS_MATRIX_INPUT_H_

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/npy.h"
#include "client/formats/table.h"

namespace mixsense {

struct MatrixCells {
  void Add(int64_t row, int64_t col, double value) {
    indices.insert(indices.end(), {static_cast<double>(row), static_cast<double>(col)});
    values.push_back(value);
  }

  MatrixLayout layout;
  std::vector<double> indices = {};  // Each cell's row and column, within the layout's shape.
  std::vector<double> values = {};
};

// InputOptions::group may be "row" or "col".
absl::StatusOr<Input> ReadCells(MatrixCells cells, const InputOptions& options);

// The header names the columns. The first column names the rows if it looks like names, or if
// InputOptions::row says so.
absl::StatusOr<Input> ReadMatrix(const Table& table, const InputOptions& options);

// NaN is a hole. The array is of float64.
absl::StatusOr<Input> ReadMatrix(const NpyArray& array, const InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_MATRIX_INPUT_H_
