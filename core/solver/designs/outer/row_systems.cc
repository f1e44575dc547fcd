#include "core/solver/designs/outer/row_systems.h"

namespace mixsense {

RowSystems::RowSystems(const Problem& problem, Side side, const Matrix& features,
                       const Vector& weights, const Vector& damping) {
  const Eigen::Index rank = features.cols();
  const Vector& scales = problem.coordinates().map(side).scales;
  for (Eigen::Index j = 0; j < rank; ++j) {
    Matrix products(features.rows(), rank - j);
    for (Eigen::Index i = j; i < rank; ++i)
      products.col(i - j) = weights.cwiseProduct(features.col(j)).cwiseProduct(features.col(i));
    Eigen::ArrayXXd column = scales.asDiagonal() * problem.Accumulate(side, products);
    for (Eigen::Index k = 0; k < j; ++k) {
      column -= lower_[k].rightCols(rank - j).colwise() * lower_[k].col(j - k);
    }
    const Array pivots = (column.col(0).max(0.0) + damping[j]).sqrt();
    column.colwise() /= pivots;
    column.col(0) = pivots;
    lower_.push_back(std::move(column));
  }
}

Matrix RowSystems::Solve(Matrix sums) const {
  const Eigen::Index rank = sums.cols();
  auto values = sums.array();
  for (Eigen::Index j = 0; j < rank; ++j) {
    values.col(j) /= lower_[j].col(0);
    for (Eigen::Index i = j + 1; i < rank; ++i)
      values.col(i) -= lower_[j].col(i - j) * values.col(j);
  }
  for (Eigen::Index j = rank - 1; j >= 0; --j) {
    for (Eigen::Index i = j + 1; i < rank; ++i)
      values.col(j) -= lower_[j].col(i - j) * values.col(i);
    values.col(j) /= lower_[j].col(0);
  }
  return sums;
}

}  // namespace mixsense
