// Functions of whole arrays, at the speed of the kernels. Threads may call them at once.
#ifndef CORE_ALGEBRA_SPECIAL_H_
#define CORE_ALGEBRA_SPECIAL_H_

#include "core/algebra/matrix.h"

namespace mixsense {

// Within the limits of TakeLogarithms and Exponentiate.
Array Logarithms(Array values);
Array Exponentials(Array values);

// log Gamma(x) and its first two derivatives, for 0 < x < 1e35, to about 1e-12.
double LogGamma(double x);
Array LogGammas(const Array& x);
Array Digammas(const Array& x);
Array Trigammas(const Array& x);

}  // namespace mixsense

#endif  // CORE_ALGEBRA_SPECIAL_H_
