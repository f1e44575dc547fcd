// The Gauss-Newton matrix H of one component with dense designs, factorized. It stays a good guide
// while the component and its samples change little.
#ifndef CORE_SOLVER_DESIGNS_DENSE_CURVATURE_H_
#define CORE_SOLVER_DESIGNS_DENSE_CURVATURE_H_

#include <optional>
#include <vector>

#include "core/algebra/cholesky.h"
#include "core/solver/em/step.h"

namespace mixsense {

struct Curvature {
  Tangent tangent;
  std::optional<Cholesky> factor;  // None where H costs more than the passes that replace it.
  Vector weights;                  // SomeWeights of those that the samples had in it.
  int64_t samples;
  double mass;  // The sum of the weights.
  double penalty;
  // Whether H is as near a multiple of the identity as the scatter of white designs allows.
  bool white = false;
};

// Enough of the weights to tell whether they have changed.
Vector SomeWeights(const Problem& problem, const Eigen::Ref<const Vector>& weights);

// Gives each of the `chosen` parts, in rising order, the curvature of its column of `weights`, in
// one pass. Samples below `least_share` of the mean weight are left out.
void MeasureCurvatures(const Problem& problem, const Matrix& weights,
                       const std::vector<int>& chosen, double penalty, double least_share,
                       std::vector<Part>& parts);

// If a subsample has shown the part's curvature to be white, and the samples are now so many that
// their scatter is small, gives it the identity in place of a costly pass. Returns whether it did.
bool AssumeWhiteCurvature(const Problem& problem, const Eigen::Ref<const Vector>& weights,
                          double penalty, Part& part);

// H^-1 gradient for the part's curvature, in the basis of `tangent`. Without a factor it makes
// passes with these weights.
Vector SolveCurvature(const Problem& problem, const Curvature& curvature, const Tangent& tangent,
                      const Eigen::Ref<const Vector>& weights, const Vector& gradient,
                      double tolerance);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_DENSE_CURVATURE_H_
