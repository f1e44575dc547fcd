#include "core/algebra/cholesky.h"

#include <algorithm>
#include <cmath>

namespace mixsense {

// The usual blocked method. Eigen's spends its time in products compiled for the oldest processor;
// here those run in the kernels.
std::optional<Cholesky> Cholesky::Of(Matrix matrix) {
  constexpr Eigen::Index kBlock = 32;
  const Eigen::Index size = matrix.rows();
  for (Eigen::Index first = 0; first < size; first += kBlock) {
    const Eigen::Index count = std::min(kBlock, size - first);
    const Eigen::Index length = size - first;
    // Column j of the panel is row first + j of U, from the block's diagonal on.
    Matrix panel = matrix.block(first, first, count, length).transpose();
    Vector factors(count);
    for (Eigen::Index j = 0; j < count; ++j) {
      factors.head(j) = -panel.row(j).head(j).transpose();
      AddWeightedRows(Rows<const double>{&panel(j, 0), j, length - j, length},
                      Rows<const double>{factors.data(), j, 1},
                      Rows<double>{&panel(j, j), 1, length - j});
      if (!(panel(j, j) > 0)) return std::nullopt;
      panel.col(j).tail(length - j) *= 1 / std::sqrt(panel(j, j));
    }
    matrix.block(first, first, count, length) = panel.transpose();
    if (length == count) break;
    const MatrixView rest = panel.bottomRows(length - count);
    const Matrix negated = -rest;
    auto trailing = matrix.bottomRightCorner(length - count, length - count);
    AddLowerTriangle(ColumnsOf(rest), ColumnsOf(negated), ColumnsOf(trailing));
  }
  return Cholesky(std::move(matrix));
}

Matrix Cholesky::Solve(Matrix b) const {
  for (Eigen::Index j = 0; j < b.cols(); ++j) {
    upper_.triangularView<Eigen::Upper>().transpose().solveInPlace(b.col(j));
  }
  return Colour(std::move(b));
}

Matrix Cholesky::Colour(Matrix b) const {
  for (Eigen::Index j = 0; j < b.cols(); ++j) {
    upper_.triangularView<Eigen::Upper>().solveInPlace(b.col(j));
  }
  return b;
}

}  // namespace mixsense
