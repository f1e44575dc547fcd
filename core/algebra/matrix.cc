#include "core/algebra/matrix.h"

#include <algorithm>
#include <cmath>

namespace mixsense {

Matrix TimesTranspose(const MatrixView& a, const MatrixView& b) {
  // A slice of this many columns of `a`, one tile wide, stays in the first-level cache.
  constexpr Eigen::Index kDepth = 96;
  Matrix product = Matrix::Zero(a.rows(), b.rows());
  for (Eigen::Index first = 0; first < a.cols(); first += kDepth) {
    const Eigen::Index depth = std::min(kDepth, a.cols() - first);
    const MatrixView a_slice = a.middleCols(first, depth);
    const MatrixView b_slice = b.middleCols(first, depth);
    AddWeightedRows(ColumnsOf(a_slice), ColumnsOf(b_slice), ColumnsOf(product));
  }
  return product;
}

Matrix Times(const MatrixView& a, const MatrixView& b) {
  return TimesTranspose(a, Matrix(b.transpose()));
}

Matrix TransposeTimes(const MatrixView& a, const MatrixView& b) {
  Matrix product(a.cols(), b.cols());
  DotRows(ColumnsOf(a), ColumnsOf(b), ColumnsOf(product));
  return product;
}

Vector RowDots(const MatrixView& a, const MatrixView& b) {
  Vector dots = Vector::Zero(a.rows());
  for (Eigen::Index j = 0; j < a.cols(); ++j) dots += a.col(j).cwiseProduct(b.col(j));
  return dots;
}

Vector Flatten(const MatrixView& matrix) {
  Vector record(matrix.size());
  Eigen::Map<Matrix>(record.data(), matrix.cols(), matrix.rows()) = matrix.transpose();
  return record;
}

Matrix Unflatten(const Eigen::Ref<const Vector>& record, Eigen::Index rows, Eigen::Index cols) {
  return Eigen::Map<const Matrix>(record.data(), cols, rows).transpose();
}

Matrix Beside(const MatrixView& a, const MatrixView& b) {
  Matrix both(std::max(a.rows(), b.rows()), a.cols() + b.cols());
  if (a.cols() > 0) both.leftCols(a.cols()) = a;
  if (b.cols() > 0) both.rightCols(b.cols()) = b;
  return both;
}

double Quantile(Vector values, double share) {
  auto* at = values.data() + std::lround(share * static_cast<double>(values.size() - 1));
  std::nth_element(values.data(), at, values.data() + values.size());
  return *at;
}

void MirrorUpper(Matrix& matrix) {
  for (Eigen::Index j = 0; j < matrix.cols(); ++j) {
    for (Eigen::Index i = j + 1; i < matrix.rows(); ++i) matrix(i, j) = matrix(j, i);
  }
}

}  // namespace mixsense
