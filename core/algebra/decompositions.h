// Matrix decompositions, compiled once.
#ifndef CORE_ALGEBRA_DECOMPOSITIONS_H_
#define CORE_ALGEBRA_DECOMPOSITIONS_H_

#include <functional>

#include "core/algebra/matrix.h"

namespace mixsense {

// left * diag(values) * right', with orthonormal columns and falling values.
struct Svd {
  Matrix left;
  Vector values;
  Matrix right;

  int rank() const { return static_cast<int>(values.size()); }
  Svd Truncated(Eigen::Index rank) const;
  Matrix ScaledLeft() const { return left * values.asDiagonal(); }
  Matrix Dense() const { return TimesTranspose(ScaledLeft(), right); }
};

// The thin SVD, through the smaller Gram matrix: quick, but values below 1e-7 of the largest, and
// their vectors on the longer side, are inexact.
Svd QuickSvd(const MatrixView& matrix);

// All the values of QuickSvd, in a third of its time: only the first `count`, and any others above
// `least`, get their vectors.
struct Spectrum {
  Vector values;
  Svd leading;
};
Spectrum SpectrumOf(const MatrixView& matrix, Eigen::Index count, double least);

// The SVD of left * right', to full precision, without forming the product.
Svd SvdOfProduct(const MatrixView& left, const MatrixView& right);

// An orthonormal basis of min(rows, cols) columns whose span holds that of `matrix`.
Matrix Orthonormalize(const MatrixView& matrix);

// The rotation Q that brings basis * Q nearest to `target`.
Matrix RotationTowards(const MatrixView& basis, const MatrixView& target);

// A matrix G that is known only by its products with a few columns at a time.
struct LinearMap {
  Eigen::Index rows = 0;
  Eigen::Index cols = 0;
  std::function<Matrix(const Matrix&)> times;            // G x
  std::function<Matrix(const Matrix&)> transpose_times;  // G' x
};

// The `count` leading singular triples, from about 2 `steps` products: close for values that stand
// apart, rough within a crowd. There are fewer if G has a shorter side.
Svd LeadingSvd(const LinearMap& map, Eigen::Index count, Eigen::Index steps);

struct EigenPairs {
  Vector values;  // Falling.
  Matrix vectors;
};
EigenPairs SymmetricEigen(const MatrixView& matrix);

// The `count` pairs with the highest values. For a large matrix they are approximate: close for
// values that stand apart, rough within a crowd.
EigenPairs LeadingEigen(const MatrixView& matrix, Eigen::Index count);

}  // namespace mixsense

#endif  // CORE_ALGEBRA_DECOMPOSITIONS_H_
