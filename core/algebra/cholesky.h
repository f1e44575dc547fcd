#ifndef CORE_ALGEBRA_CHOLESKY_H_
#define CORE_ALGEBRA_CHOLESKY_H_

#include <optional>
#include <utility>

#include "core/algebra/matrix.h"

namespace mixsense {

// H = U'U for a symmetric positive definite H.
class Cholesky {
 public:
  // Nothing if `matrix` is not positive definite.
  static std::optional<Cholesky> Of(Matrix matrix);

  // H^-1 b
  Matrix Solve(Matrix b) const;
  // U^-1 b, which turns white noise into noise of covariance H^-1.
  Matrix Colour(Matrix b) const;
  double LogDeterminant() const { return 2 * upper_.diagonal().array().log().sum(); }

 private:
  explicit Cholesky(Matrix upper) : upper_(std::move(upper)) {}

  Matrix upper_;
};

}  // namespace mixsense

#endif  // CORE_ALGEBRA_CHOLESKY_H_
