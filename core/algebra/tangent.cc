#include "core/algebra/tangent.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace mixsense {

Tangent::Tangent(Matrix left, Matrix right)
    : rows_(left.rows()), cols_(right.rows()), pair_{std::move(left), std::move(right)} {
  // The one side that is needed then spans everything, in any basis.
  if (pair_.right.cols() == cols_) {
    pair_ = {Matrix(rows_, 0), Matrix::Identity(cols_, cols_)};
  } else if (pair_.left.cols() == rows_) {
    pair_ = {Matrix::Identity(rows_, rows_), Matrix(cols_, 0)};
  }
}

Tangent Tangent::AlignedWith(const Tangent& other) const {
  if (!two_sided()) return *this;
  return {Times(pair_.left, RotationTowards(pair_.left, other.pair_.left)),
          Times(pair_.right, RotationTowards(pair_.right, other.pair_.right))};
}

double Tangent::AngleTo(const Tangent& other) const {
  if (size() != other.size()) return 1;
  if (!two_sided()) return 0;
  const double overlap = std::min(TransposeTimes(pair_.left, other.pair_.left).squaredNorm(),
                                  TransposeTimes(pair_.right, other.pair_.right).squaredNorm());
  return std::sqrt(std::max(static_cast<double>(pair_.left.cols()) - overlap, 0.0));
}

Vector Tangent::Project(const Matrix& gradient, double of_intercept) const {
  return Assemble(Times(gradient, pair_.right), TransposeTimes(gradient, pair_.left), of_intercept);
}

Vector Tangent::Project(const FactorPair& product, double of_intercept) const {
  return Assemble(Times(product.left, TransposeTimes(product.right, pair_.right)),
                  Times(product.right, TransposeTimes(product.left, pair_.left)), of_intercept);
}

Vector Tangent::Assemble(Matrix by_right, const Matrix& by_left, double of_intercept) const {
  if (two_sided()) by_right -= Times(pair_.left, TransposeTimes(pair_.left, by_right));
  Vector projected(size());
  projected.head(left_changes()) = by_right.reshaped();
  projected.segment(left_changes(), size() - left_changes() - 1) = by_left.reshaped();
  projected[size() - 1] = of_intercept;
  return projected;
}

void Tangent::FixGauge(Matrix& gram, double stiffness) const {
  if (!two_sided()) return;
  const Matrix& basis = pair_.left;
  for (int turn = 0; turn < 2; ++turn) {
    for (Eigen::Index first = 0; first < left_changes(); first += rows_) {
      auto block = gram.middleCols(first, rows_);
      block -= TimesTranspose(Times(block, basis), basis);
    }
    if (turn == 0) gram.transposeInPlace();
  }
  const Matrix projector = stiffness * TimesTranspose(basis, basis);
  for (Eigen::Index first = 0; first < left_changes(); first += rows_) {
    gram.block(first, first, rows_, rows_) += projector;
  }
}

FactorPair Tangent::Expand(const Eigen::Ref<const Vector>& change) const {
  Matrix by_right = Eigen::Map<const Matrix>(change.data(), rows_, pair_.right.cols());
  if (two_sided()) by_right -= Times(pair_.left, TransposeTimes(pair_.left, by_right));
  const Eigen::Map<const Matrix> by_left(change.data() + left_changes(), cols_, pair_.left.cols());
  return {Beside(by_right, pair_.left), Beside(pair_.right, by_left)};
}

Svd Tangent::Retract(const Svd& matrix, const Vector& change, int rank) const {
  const FactorPair factors = Expand(change);
  return SvdOfProduct(Beside(matrix.ScaledLeft(), factors.left),
                      Beside(matrix.right, factors.right))
      .Truncated(rank);
}

Matrix Outside(const Matrix& basis, const Matrix& vectors) {
  return vectors - Times(basis, TransposeTimes(basis, vectors));
}

}  // namespace mixsense
