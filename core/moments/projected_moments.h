// The sums behind Stage 2 of the paper, on a_i = vec(U' A_i V) in row-major order.
#ifndef CORE_MOMENTS_PROJECTED_MOMENTS_H_
#define CORE_MOMENTS_PROJECTED_MOMENTS_H_

#include <Eigen/Core>

#include "core/moments/first_moment.h"
#include "core/samples/samples.h"

namespace mixsense {

// The samples (a_i, y_i), as d x 1 designs.
Samples Project(const Samples& samples, const Subspaces& subspaces);

// Sums over vector samples (a, y) of d entries, each term times the sample's weight. The third
// moment has d^3 entries, so it is summed on z = B' a for a basis B of m <= d columns.
struct ProjectedMoments {
  ProjectedMoments() = default;
  explicit ProjectedMoments(Eigen::MatrixXd basis);

  // A `sign` of -1 takes out samples that were added before.
  void Add(const Samples& vectors, int sign = 1);
  // Both must have the same basis.
  void Merge(const ProjectedMoments& other);

  // The paper's M2 = mean(y^2 (a a' - I)) / 2; d x d.
  Eigen::MatrixXd Second() const;
  // The paper's M3(B, B, B), unfolded: entry (i, j, k) is at row i, column j m + k.
  Eigen::MatrixXd Third() const;

  Eigen::MatrixXd third_basis;  // B, d x m.
  double weight = 0;
  double y2 = 0;
  Eigen::VectorXd a;       // With `aa`, tells whether the designs are standard Gaussian.
  Eigen::VectorXd aa;      // Each entry's square.
  Eigen::MatrixXd y2_aa;   // d x d; only the upper triangle counts.
  Eigen::VectorXd y3_z;    // m
  Eigen::MatrixXd y3_zzz;  // m x m (m + 1) / 2: a column for each pair j <= k.
};

}  // namespace mixsense

#endif  // CORE_MOMENTS_PROJECTED_MOMENTS_H_
