// One part's Gauss-Newton system for designs u v', solved by conjugate gradients through passes, so
// that no matrix as large as the design or the system exists. A change of U S V' is X V' + U Y'.
//
// These designs say far more of some rows than of others, so the singular values are shrunk (see
// Shrinkage), which also damps each row that has few samples. Without noise that vanishes.
#ifndef CORE_SOLVER_DESIGNS_OUTER_NORMAL_EQUATIONS_H_
#define CORE_SOLVER_DESIGNS_OUTER_NORMAL_EQUATIONS_H_

#include <optional>

#include "core/algebra/random.h"
#include "core/solver/designs/outer/row_systems.h"
#include "core/solver/em/step.h"

namespace mixsense {

// Enough to find a singular value that stands out, even in a side of a million.
inline constexpr int kLanczosSteps = 12;

// By how much each of the part's singular values lies below that of a plain least-squares fit, if
// they are shrunk as is best for a matrix in white noise (Gavish and Donoho).
Vector Shrinkage(const Problem& problem, const Part& part);

// The largest singular value that the sum of scores_i u_i v_i' has by chance, which is measured
// with random signs: a few heavy samples, or rows, put it well above that of white noise.
double LargestByChance(const Problem& problem, const Vector& scores);

class NormalEquations {
 public:
  struct Solution {
    FactorPair change;  // Of the matrix: left * right'.
    double intercept = 0;
    double gain = 0;  // The fall in the weighted squares that it promises.
  };

  // Refers to `problem` and `part`. That is part k of the demand. With `by_lines`, each
  // sample meets one row and one column, whose small systems then precondition.
  NormalEquations(const Problem& problem, const Part& part, const Demand& demand, int k,
                  bool by_lines);

  // The penalty beside the weighted squares is 2 pulls().dot(singular values) + the ridge's.
  const Vector& pulls() const { return pulls_; }
  // The step for these weighted residuals.
  Solution Step(const Vector& scores) const;
  // A random error of the estimate, as noise of variance 1 would cause it.
  Solution DrawError(Random& random) const;

 private:
  // X, Y and the intercept as one vector.
  Vector Pack(const Matrix& x, const Matrix& y, double intercept) const;
  Eigen::Map<const Matrix> PartOf(const Vector& packed, Side side) const;

  Vector Predict(const Vector& change) const;
  Vector Correlate(const Vector& values) const;
  Vector Precondition(const Vector& gradient) const;
  Solution Solve(const Vector& gradient, double tolerance) const;

  const Problem& problem_;
  const Svd& matrix_;
  Vector weights_;
  double mass_;
  double ridge_;
  Vector pulls_;
  Vector damping_;   // For each column of X and Y.
  Matrix on_right_;  // N x r: v_i' V.
  Matrix on_left_;   // N x r: u_i' U.
  std::optional<RowSystems> rows_;
  std::optional<RowSystems> cols_;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_OUTER_NORMAL_EQUATIONS_H_
