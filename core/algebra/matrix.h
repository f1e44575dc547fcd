// Dense matrices, and their products at the speed of the kernels.
#ifndef CORE_ALGEBRA_MATRIX_H_
#define CORE_ALGEBRA_MATRIX_H_

#include <Eigen/Core>
#include <type_traits>

#include "core/kernels/kernels.h"

namespace mixsense {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using Array = Eigen::ArrayXd;
using MatrixView = Eigen::Ref<const Matrix>;

struct FactorPair {
  Matrix left;   // n1 x r
  Matrix right;  // n2 x r
};

// The columns of a column-major matrix are a kernel's rows.
template <typename M>
auto ColumnsOf(M& matrix) {
  using Scalar = std::remove_pointer_t<decltype(matrix.data())>;
  return Rows<Scalar>{matrix.data(), matrix.cols(), matrix.rows(), matrix.outerStride()};
}

// Eigen's own products are compiled for the oldest processor, and anew in each file.
Matrix Times(const MatrixView& a, const MatrixView& b);           // a b
Matrix TransposeTimes(const MatrixView& a, const MatrixView& b);  // a' b
Matrix TimesTranspose(const MatrixView& a, const MatrixView& b);  // a b'

// The inner product of each row of `a` with the same row of `b`.
Vector RowDots(const MatrixView& a, const MatrixView& b);

// A matrix as a design's record, row after row, and back.
Vector Flatten(const MatrixView& matrix);
Matrix Unflatten(const Eigen::Ref<const Vector>& record, Eigen::Index rows, Eigen::Index cols);

// [a b]; either may have no columns.
Matrix Beside(const MatrixView& a, const MatrixView& b);

// The value below which this share of them lie. There must be some.
double Quantile(Vector values, double share);

// Copies the upper triangle, which AddLowerTriangle fills in a column-major matrix, to the lower.
void MirrorUpper(Matrix& matrix);

}  // namespace mixsense

#endif  // CORE_ALGEBRA_MATRIX_H_
