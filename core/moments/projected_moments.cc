#include "core/moments/projected_moments.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/map_merge.h"
#include "core/samples/passes.h"

namespace mixsense {
namespace {

// The moments' products are added for this many samples at once.
constexpr int64_t kMomentBlock = 64;

void AddBlock(const Matrix& vectors, const Array& responses, const Array& weights,
              ProjectedMoments& sums) {
  const Vector squares = weights * responses.square();
  const Vector cubes = squares.array() * responses;
  sums.weight += weights.sum();
  sums.y2 += squares.sum();
  sums.a += Times(vectors, weights.matrix());
  sums.aa += Times(vectors.cwiseAbs2(), weights.matrix());
  const Matrix weighted = vectors * squares.asDiagonal();
  AddLowerTriangle(ColumnsOf(vectors), ColumnsOf(weighted), ColumnsOf(sums.y2_aa));

  const Eigen::Index size = sums.third_basis.cols();
  if (size == 0) return;
  const Matrix z = TransposeTimes(sums.third_basis, vectors);
  const Matrix cubed = z * cubes.asDiagonal();
  sums.y3_z += cubed.rowwise().sum();
  Matrix pairs(sums.y3_zzz.cols(), z.cols());
  for (Eigen::Index i = 0; i < z.cols(); ++i) {
    for (Eigen::Index k = 0; k < size; ++k) {
      pairs.col(i).segment(k * (k + 1) / 2, k + 1) = z(k, i) * z.col(i).head(k + 1);
    }
  }
  AddWeightedRows(ColumnsOf(cubed), ColumnsOf(pairs), ColumnsOf(sums.y3_zzz));
}

}  // namespace

Samples Project(const Samples& samples, const Subspaces& subspaces) {
  const Shape shape = samples.shape();
  if (shape.is_vector()) {
    // Stage 1 keeps a vector whole, and its record is the same whichever way it stands.
    return samples.Reshaped({shape.size(), 1});
  }
  const int64_t count = samples.held().count();
  const int64_t rank = subspaces.left.cols();
  const int64_t size = rank * subspaces.right.cols();
  const Matrix left_rows = subspaces.left.transpose();
  std::vector<double> projected(count * size);
  const int64_t parts = CountParts(count, {.per_sample = rank * shape.size()});
  ParallelFor(parts, [&](int64_t part) {
    Matrix half(shape.cols, rank);  // A' U
    const auto project = [&](const SampleBlock& block, int64_t first) {
      WithDesigns(block, [&]<typename A>(const A* design) {
        half.setZero();
        AddWeightedRows(Rows<const A>{design, shape.rows, shape.cols}, ColumnsOf(left_rows),
                        ColumnsOf(half));
      });
      DotRows(ColumnsOf(subspaces.right), ColumnsOf(half),
              Rows<double>{&projected[first * size], rank, subspaces.right.cols()});
    };
    ForEachBlock(samples, part * count / parts, (part + 1) * count / parts, 1, project);
  });
  return samples.WithDesigns(Design{.shape = {size, 1}}, std::move(projected));
}

ProjectedMoments::ProjectedMoments(Eigen::MatrixXd basis)
    : third_basis(std::move(basis)),
      a(Vector::Zero(third_basis.rows())),
      aa(a),
      y2_aa(Matrix::Zero(a.size(), a.size())),
      y3_z(Vector::Zero(third_basis.cols())),
      y3_zzz(Matrix::Zero(y3_z.size(), y3_z.size() * (y3_z.size() + 1) / 2)) {}

void ProjectedMoments::Add(const Samples& vectors, int sign) {
  const Vector responses = Responses(vectors);
  const Vector weights = sign * Weights(vectors);
  const auto add_range = [&](int64_t begin, int64_t end, ProjectedMoments& sums) {
    ForEachBlock(vectors, begin, end, kMomentBlock, [&](const SampleBlock& block, int64_t first) {
      Matrix columns(a.size(), block.count);
      WithDesigns(block,
                  [&](const auto* from) { std::copy_n(from, columns.size(), columns.data()); });
      AddBlock(columns, responses.segment(first, block.count), weights.segment(first, block.count),
               sums);
    });
  };
  const int64_t size = y2_aa.size() + y3_zzz.size();
  if (vectors.count() <= 2 * kMomentBlock && vectors.team() == nullptr) {
    // Sums of their own would cost a small batch more than its samples do.
    add_range(0, vectors.count(), *this);
    return;
  }
  const auto sum_part = [&](int64_t begin, int64_t end) {
    ProjectedMoments sums(third_basis);
    add_range(begin, end, sums);
    return sums;
  };
  ProjectedMoments sums =
      MapMerge(vectors.held().count(), {.per_sample = size, .result_size = 8 * size}, sum_part,
               [](ProjectedMoments& total, const ProjectedMoments& part) { total.Merge(part); });
  const auto total = [&](auto&... fields) { ((fields = Total(vectors, std::move(fields))), ...); };
  total(sums.weight, sums.y2, sums.a, sums.aa, sums.y2_aa, sums.y3_z, sums.y3_zzz);
  Merge(sums);
}

void ProjectedMoments::Merge(const ProjectedMoments& other) {
  weight += other.weight;
  y2 += other.y2;
  a += other.a;
  aa += other.aa;
  y2_aa += other.y2_aa;
  y3_z += other.y3_z;
  y3_zzz += other.y3_zzz;
}

Eigen::MatrixXd ProjectedMoments::Second() const {
  Matrix second = y2_aa;
  MirrorUpper(second);
  second.diagonal().array() -= y2;
  return second * (weight > 0 ? 0.5 / weight : 0);
}

// M3 = mean(y^3 a (x) a (x) a) / 6 - T(m1), with m1 = mean(y^3 a) / 6. On the basis B, with
// G = B'B and m = B'm1, the correction is m_i G_jk + m_j G_ik + m_k G_ij.
Eigen::MatrixXd ProjectedMoments::Third() const {
  const Eigen::Index size = third_basis.cols();
  const Matrix gram = TransposeTimes(third_basis, third_basis);
  Matrix third(size, size * size);
  for (Eigen::Index k = 0; k < size; ++k) {
    for (Eigen::Index j = 0; j <= k; ++j) {
      third.col(j * size + k) = y3_zzz.col(k * (k + 1) / 2 + j) - y3_z * gram(j, k) -
                                y3_z[j] * gram.col(k) - y3_z[k] * gram.col(j);
      third.col(k * size + j) = third.col(j * size + k);
    }
  }
  return third * (weight > 0 ? 1 / (6 * weight) : 0);
}

}  // namespace mixsense
