#include "core/algebra/special.h"

#include <cmath>
#include <numbers>

namespace mixsense {
namespace {

// Stirling's series is summed at x plus this, and Gamma(x + 1) = x Gamma(x) leads back.
constexpr int kShift = 8;

}  // namespace

Array Logarithms(Array values) {
  TakeLogarithms(values.data(), values.size());
  return values;
}

Array Exponentials(Array values) {
  Exponentiate(values.data(), values.size());
  return values;
}

double LogGamma(double x) {
  int sign = 0;
  return lgamma_r(x, &sign);
}

Array LogGammas(const Array& x) {
  const Array far = x + kShift;
  const Array inverse = far.inverse();
  const auto u = inverse.square();
  // The factors x + j and x + 7 - j multiply to x (x + 7) + j (7 - j).
  const auto pair = x * (x + 7);
  return (far - 0.5) * Logarithms(far) - far + 0.5 * std::log(2 * std::numbers::pi) +
         inverse * (1.0 / 12 - u * (1.0 / 360 - u * (1.0 / 1260 - u * (1.0 / 1680 - u / 1188)))) -
         Logarithms(pair * (pair + 6) * (pair + 10) * (pair + 12));
}

Array Digammas(const Array& x) {
  const Array inverse = (x + kShift).inverse();
  const auto u = inverse.square();
  Array sum = Logarithms(x + kShift) - inverse / 2 -
              u * (1.0 / 12 - u * (1.0 / 120 - u * (1.0 / 252 - u * (1.0 / 240 - u / 132))));
  for (int j = 0; j < kShift; ++j) sum -= (x + j).inverse();
  return sum;
}

Array Trigammas(const Array& x) {
  const Array inverse = (x + kShift).inverse();
  const auto u = inverse.square();
  Array sum =
      u / 2 +
      inverse * (1 + u * (1.0 / 6 - u * (1.0 / 30 - u * (1.0 / 42 - u * (1.0 / 30 - u * 5 / 66)))));
  for (int j = 0; j < kShift; ++j) sum += (x + j).square().inverse();
  return sum;
}

}  // namespace mixsense
