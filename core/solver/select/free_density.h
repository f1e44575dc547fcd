// A density with one mode, at 0, whose two sides have their own width and power p:
//
//   f(u) = (1 + tail |u / width|^p)^(-(1 + tail) / (tail p)) / Z,   width = exp(+-skew), p = 2
//   exp(power).
//
// With all four parameters at 0 it is the standard Gaussian. It also holds Student's t (tail = 1 /
// its degrees of freedom) and Laplace's, and in the limit the exponential and the uniform.
#ifndef CORE_SOLVER_SELECT_FREE_DENSITY_H_
#define CORE_SOLVER_SELECT_FREE_DENSITY_H_

#include "core/algebra/matrix.h"

namespace mixsense {

struct FreeDensity {
  enum Parameter { kSkew, kTail, kLeftPower, kRightPower, kParameterCount };
  // Further columns of the derivatives: by a shift of the density, and by the log of its scale.
  enum { kShift = kParameterCount, kLogScale, kDerivativeCount };

  // The range of each parameter in which the formulas hold their digits. Powers below 1 would give
  // the mode a spike.
  static Vector Lowest();
  static Vector Highest();

  // log f at each value. `derivatives`, if not null, gets a row for each.
  Array LogAt(const Array& values, Eigen::ArrayXXd* derivatives = nullptr) const;

  Vector parameters = Lowest().cwiseMax(0.0);
};

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_FREE_DENSITY_H_
