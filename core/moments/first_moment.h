// Stage 1 of the paper: Y = mean(y_i A_i), and the subspaces that it gives.
#ifndef CORE_MOMENTS_FIRST_MOMENT_H_
#define CORE_MOMENTS_FIRST_MOMENT_H_

#include <Eigen/Core>
#include <cstdint>
#include <optional>

#include "core/moments/sparse_sum.h"
#include "core/samples/samples.h"

namespace mixsense {

// Stage 2's second moment has R^4 entries and costs half as many operations for each sample.
inline constexpr int kMaxJointRank = 48;
inline constexpr int kMaxProjectedSize = kMaxJointRank * kMaxJointRank;

// Sums over samples, each term times the sample's weight.
struct FirstMoment {
  explicit FirstMoment(Design of);
  explicit FirstMoment(Shape shape) : FirstMoment(Design{.shape = shape}) {}

  // A `sign` of -1 takes out samples that were added before. Entries of a larger matrix grow the
  // shape.
  void Add(const Samples& samples, int sign = 1);
  void Merge(const FirstMoment& other);

  // Y, n1 x n2. It is formed even where the sum is sparse.
  Eigen::MatrixXd Mean() const;

  Design design;
  int64_t count = 0;
  double weight = 0;
  double response_squares = 0;  // Of y^2.
  Eigen::MatrixXd sum;          // Of y A; n1 x n2. Empty for sparse designs,
  SparseSum sparse_sum;         // which have it here.
};

struct Subspaces {
  Eigen::MatrixXd left;   // U, n1 x R, orthonormal.
  Eigen::MatrixXd right;  // V, n2 x R, orthonormal.
};

struct SpectralEstimate {
  Eigen::VectorXd spectrum;  // Y's singular values, falling; only the leading ones if it is sparse.
  Subspaces subspaces;
};

// Y's top `joint_rank` singular vectors. Without a rank, those whose singular values stand above
// what sampling noise alone would give, and at least one. The short side of a vector design has
// one direction, and its long side is kept whole, since Y says nothing of it; beyond
// kMaxProjectedSize entries its subspaces are empty. R is cut at kMaxJointRank.
SpectralEstimate EstimateSubspaces(const FirstMoment& moment, std::optional<int> joint_rank);

}  // namespace mixsense

#endif  // CORE_MOMENTS_FIRST_MOMENT_H_
