// A density with one mode, at 0, whose two sides have their own width and power p:
//
//   f(u) = (1 + tail |u / width|^p)^(-(1 + tail) / (tail p)) / Z,   width = exp(-+skew).
//
// With no skew, no tail and p = 2 it is the standard Gaussian. It also holds Student's t (tail = 1
// / its degrees of freedom) and Laplace's, and in the limit the exponential and the uniform.
#ifndef CORE_MODEL_NOISE_FREE_DENSITY_H_
#define CORE_MODEL_NOISE_FREE_DENSITY_H_

#include "core/algebra/random.h"

namespace mixsense {

class FreeDensity {
 public:
  // The powers are given as log(p / 2).
  enum Parameter { kSkew, kTail, kLeftPower, kRightPower, kParameterCount };

  // The nearest parameters with which it has a mean, no spike, and formulas that hold their digits.
  static Eigen::Vector4d Confined(const Eigen::Vector4d& parameters);

  explicit FreeDensity(Eigen::Vector4d parameters) : parameters_(std::move(parameters)) {}

  double Mean() const;
  double Deviation() const;
  double Information() const;  // Fisher's, of a shift.

  // log f at each value. If not null, `pulls` gets minus its slope, and `scores` its derivatives by
  // the parameters.
  Array LogAt(const Array& values, Array* pulls = nullptr, Matrix* scores = nullptr) const;
  // The derivative of Mean by a parameter.
  double MeanSlope(int parameter) const;
  double Draw(Random& random) const;

 private:
  double Power(int side) const;
  // The integral of |u|^order f(u) Z over the side -1 or 1.
  double Moment(int side, int order) const;
  double Normalizer() const { return Moment(-1, 0) + Moment(1, 0); }
  double SlopeOf(double (FreeDensity::*value)() const, int parameter) const;

  Eigen::Vector4d parameters_;
};

}  // namespace mixsense

#endif  // CORE_MODEL_NOISE_FREE_DENSITY_H_
