#include "core/algebra/decompositions.h"

#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#include <Eigen/SVD>
#include <algorithm>
#include <cmath>
#include <utility>

#include "core/algebra/random.h"

namespace mixsense {
namespace {

// The eigenvectors of a positive semidefinite tridiagonal matrix for its leading `values`, by
// inverse iteration.
Matrix TridiagonalVectors(const Vector& diagonal, const Vector& beside, const Vector& values) {
  const Eigen::Index size = diagonal.size();
  const double tiny = 1e-13 * (values.size() > 0 && values[0] > 0 ? values[0] : 1);
  Matrix vectors = Random(0).Normal(size, values.size());
  Vector pivots(size);
  for (Eigen::Index j = 0; j < values.size(); ++j) {
    for (Eigen::Index i = 0; i < size; ++i) {
      pivots[i] = diagonal[i] - values[j] - tiny -
                  (i > 0 ? beside[i - 1] * (beside[i - 1] / pivots[i - 1]) : 0);
      if (std::abs(pivots[i]) < tiny) pivots[i] = tiny;
    }
    auto x = vectors.col(j);
    for (int round = 0; round < 3; ++round) {
      x *= tiny;
      for (Eigen::Index i = 1; i < size; ++i) x[i] -= beside[i - 1] / pivots[i - 1] * x[i - 1];
      for (Eigen::Index i = size - 1; i >= 0; --i)
        x[i] = (x[i] - (i + 1 < size ? beside[i] * x[i + 1] : 0)) / pivots[i];
      // Equal values would otherwise get one vector.
      for (Eigen::Index earlier = 0; earlier < j; ++earlier)
        x -= vectors.col(earlier).dot(x) * vectors.col(earlier);
      x.normalize();
    }
  }
  return vectors;
}

Svd SvdFromLeft(const MatrixView& matrix, Matrix left, Vector values) {
  Matrix right = Times(Matrix(matrix.transpose()), left);
  for (Eigen::Index j = 0; j < right.cols(); ++j) right.col(j).normalize();
  return {std::move(left), std::move(values), std::move(right)};
}

}  // namespace

Svd Svd::Truncated(Eigen::Index rank) const {
  rank = std::min(rank, values.size());
  return {left.leftCols(rank), values.head(rank), right.leftCols(rank)};
}

EigenPairs SymmetricEigen(const MatrixView& matrix) {
  const Eigen::SelfAdjointEigenSolver<Matrix> solver{Matrix(matrix)};
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

// Block Lanczos with full reorthogonalization, then the exact pairs within its space.
EigenPairs LeadingEigen(const MatrixView& matrix, Eigen::Index count) {
  const Eigen::Index block = count + 1;
  const Eigen::Index steps = count < 8 ? 16 : 8;
  if (matrix.rows() <= 2 * block * steps) {
    const EigenPairs all = SymmetricEigen(matrix);
    count = std::min(count, matrix.rows());
    return {all.values.head(count), all.vectors.leftCols(count)};
  }
  Matrix basis(matrix.rows(), block * steps);
  Matrix images(matrix.rows(), block * steps);
  Matrix next = Random(0).Normal(matrix.rows(), block);
  for (Eigen::Index done = 0; done < basis.cols(); done += block) {
    for (int round = 0; round < 2; ++round) {
      next -= Times(basis.leftCols(done), TransposeTimes(basis.leftCols(done), next));
      next = Orthonormalize(next);
    }
    basis.middleCols(done, block) = next;
    images.middleCols(done, block) = next = TransposeTimes(matrix, next);
  }
  const EigenPairs inner = SymmetricEigen(TransposeTimes(basis, images));
  return {inner.values.head(count), Times(basis, inner.vectors.leftCols(count))};
}

// Block Lanczos on G'G, then the exact triples within its space.
Svd LeadingSvd(const LinearMap& map, Eigen::Index count, Eigen::Index steps) {
  Matrix basis(map.cols, 0);
  Matrix images(map.rows, 0);
  Matrix next = Random(0).Normal(map.cols, count);
  while (true) {
    // One factorization keeps the basis orthonormal even where G has a low rank.
    const Matrix grown = Orthonormalize(Beside(basis, next));
    next = grown.rightCols(grown.cols() - basis.cols());
    basis = Beside(basis, next);
    next = map.times(next);
    images = Beside(images, next);
    if (--steps == 0 || basis.cols() == map.cols) break;
    next = map.transpose_times(next);
  }
  const Matrix right = Times(basis, LeadingEigen(TransposeTimes(images, images), count).vectors);
  return SvdOfProduct(Times(images, TransposeTimes(basis, right)), right);
}

Svd QuickSvd(const MatrixView& matrix) {
  if (matrix.rows() > matrix.cols()) {
    Svd flipped = QuickSvd(Matrix(matrix.transpose()));
    flipped.left.swap(flipped.right);
    return flipped;
  }
  EigenPairs pairs = SymmetricEigen(TimesTranspose(matrix, matrix));
  return SvdFromLeft(matrix, std::move(pairs.vectors), pairs.values.cwiseMax(0.0).cwiseSqrt());
}

Spectrum SpectrumOf(const MatrixView& matrix, Eigen::Index count, double least) {
  if (matrix.rows() > matrix.cols()) {
    Spectrum flipped = SpectrumOf(Matrix(matrix.transpose()), count, least);
    flipped.leading.left.swap(flipped.leading.right);
    return flipped;
  }
  // Eigen's test of convergence takes the entries to be near 1.
  const double scale = std::max(matrix.squaredNorm(), 1e-300);
  const Eigen::Tridiagonalization<Matrix> reduced(TimesTranspose(matrix, matrix) / scale);
  const Vector diagonal = reduced.diagonal();
  const Vector beside = reduced.subDiagonal();
  Eigen::SelfAdjointEigenSolver<Matrix> solver;
  solver.computeFromTridiagonal(diagonal, beside, Eigen::EigenvaluesOnly);
  const Vector squares = solver.eigenvalues().reverse();
  const Vector values = (scale * squares).cwiseMax(0.0).cwiseSqrt();
  count = std::clamp(count, (values.array() > least).count(), values.size());
  Matrix left = TridiagonalVectors(diagonal, beside, squares.head(count));
  left.applyOnTheLeft(reduced.matrixQ());
  return {values, SvdFromLeft(matrix, std::move(left), values.head(count))};
}

Matrix Orthonormalize(const MatrixView& matrix) {
  const Eigen::HouseholderQR<Matrix> qr{Matrix(matrix)};
  Matrix basis = Matrix::Identity(matrix.rows(), std::min(matrix.rows(), matrix.cols()));
  basis.applyOnTheLeft(qr.householderQ());
  return basis;
}

Svd SvdOfProduct(const MatrixView& left, const MatrixView& right) {
  if (right.rows() == 1 || left.rows() == 1) {
    // A vector is its own SVD, and tables ask for it at each step of each start.
    Vector product = Flatten(TimesTranspose(left, right));
    const double norm = product.norm();
    product = norm > 0 ? Vector(product / norm) : Vector(Vector::Unit(product.size(), 0));
    Svd svd{product, Vector::Constant(1, norm), Matrix::Ones(1, 1)};
    if (right.rows() != 1) svd.left.swap(svd.right);
    return svd;
  }
  const Matrix left_basis = Orthonormalize(left);
  const Matrix right_basis = Orthonormalize(right);
  const Eigen::JacobiSVD<Matrix, Eigen::HouseholderQRPreconditioner> core(
      TimesTranspose(TransposeTimes(left_basis, left), TransposeTimes(right_basis, right)),
      Eigen::ComputeThinU | Eigen::ComputeThinV);
  return {Times(left_basis, core.matrixU()), core.singularValues(),
          Times(right_basis, core.matrixV())};
}

Matrix RotationTowards(const MatrixView& basis, const MatrixView& target) {
  const Svd overlap =
      SvdOfProduct(TransposeTimes(basis, target), Matrix::Identity(target.cols(), target.cols()));
  return TimesTranspose(overlap.left, overlap.right);
}

}  // namespace mixsense
