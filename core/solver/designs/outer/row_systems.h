// When samples are entries, each row of a factor meets only its own samples, so least squares in
// one factor falls apart into a small system for each row.
#ifndef CORE_SOLVER_DESIGNS_OUTER_ROW_SYSTEMS_H_
#define CORE_SOLVER_DESIGNS_OUTER_ROW_SYSTEMS_H_

#include <vector>

#include "core/solver/problem/problem.h"

namespace mixsense {

class RowSystems {
 public:
  // `features` is N x r: Problem::Project of the other side's factor. `damping`, positive, is added
  // to each system's diagonal.
  RowSystems(const Problem& problem, Side side, const Matrix& features, const Vector& weights,
             const Vector& damping);

  // Solves each row's system for that row of the n x r argument.
  Matrix Solve(Matrix sums) const;

 private:
  // All the Cholesky factors at once: column i of lower_[j] holds their entries (j + i, j).
  std::vector<Eigen::ArrayXXd> lower_;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_OUTER_ROW_SYSTEMS_H_
