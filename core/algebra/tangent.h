// The changes to a low-rank matrix U S V' that keep its rank to first order,
//   dL V' + U dR'   with U' dL = 0,
// and a change of the intercept. As a vector: the columns of dL, those of dR, the intercept.
#ifndef CORE_ALGEBRA_TANGENT_H_
#define CORE_ALGEBRA_TANGENT_H_

#include "core/algebra/decompositions.h"

namespace mixsense {

class Tangent {
 public:
  // U and V must be orthonormal. If one is square, one of dL and dR is enough.
  Tangent(Matrix left, Matrix right);
  explicit Tangent(const Svd& matrix) : Tangent(matrix.left, matrix.right) {}

  Eigen::Index size() const { return left_changes() + pair_.left.cols() * cols_ + 1; }
  // The factors whose features are a prediction's derivatives.
  const FactorPair& pair() const { return pair_; }
  // The same space, in the basis nearest to that of `other`, which must have the same rank.
  Tangent AlignedWith(const Tangent& other) const;
  // The sine of the angle by which the spaces differ, roughly.
  double AngleTo(const Tangent& other) const;

  // The part of a gradient that lies in the space.
  Vector Project(const Matrix& gradient, double of_intercept) const;
  Vector Project(const FactorPair& product, double of_intercept) const;
  // Removes what the rows and columns of a Gram matrix have along U' dL, and puts `stiffness`
  // there.
  void FixGauge(Matrix& gram, double stiffness) const;
  // A change as factors: left * right'.
  FactorPair Expand(const Eigen::Ref<const Vector>& change) const;
  // The best approximation of this rank to matrix + change.
  Svd Retract(const Svd& matrix, const Vector& change, int rank) const;

 private:
  Eigen::Index left_changes() const { return pair_.right.cols() * rows_; }
  Vector Assemble(Matrix by_right, const Matrix& by_left, double of_intercept) const;
  bool two_sided() const { return pair_.left.cols() > 0 && pair_.right.cols() > 0; }

  Eigen::Index rows_;
  Eigen::Index cols_;
  FactorPair pair_;
};

// `vectors` less their part in the span of the orthonormal `basis`.
Matrix Outside(const Matrix& basis, const Matrix& vectors);

}  // namespace mixsense

#endif  // CORE_ALGEBRA_TANGENT_H_
