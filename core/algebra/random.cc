#include "core/algebra/random.h"

namespace mixsense {

Random::Random(uint64_t seed, uint64_t stream) : state_(seed) {
  state_ = Bits() ^ stream;
  state_ = Bits();
}

uint64_t Random::Bits() {
  uint64_t z = state_ += 0x9E3779B97F4A7C15ULL;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL;
  return z ^ (z >> 31);
}

// Marsaglia's polar method: a point (u, v) in the unit disc, at squared radius s, gives the two
// values (u, v) sqrt(-2 log(s) / s).
Matrix Random::Normal(Eigen::Index rows, Eigen::Index cols) {
  const Eigen::Index pairs = (rows * cols + 1) / 2;
  Array points(2 * pairs);
  Array squares(pairs);
  for (Eigen::Index i = 0; i < pairs;) {
    const uint64_t bits = Bits();
    const double u = (static_cast<int32_t>(bits) + 0.5) * 0x1p-31;
    const double v = (static_cast<int32_t>(bits >> 32) + 0.5) * 0x1p-31;
    points[i] = u;
    points[pairs + i] = v;
    squares[i] = u * u + v * v;
    i += u * u + v * v < 1 ? 1 : 0;
  }
  Array factors = squares;
  TakeLogarithms(factors.data(), pairs);
  factors = (-2 * factors / squares).sqrt();
  points.head(pairs) *= factors;
  points.tail(pairs) *= factors;
  return Eigen::Map<const Matrix>(points.data(), rows, cols);
}

// Marsaglia and Tsang's method for the shape plus 1, times a uniform number to the power 1 / shape.
double Random::LogOfGamma(double shape) {
  const double d = shape + 2.0 / 3;
  while (true) {
    const double x = Normal(1, 1)(0, 0);
    const double v = std::pow(1 + x / std::sqrt(9 * d), 3);
    if (v > 0 && std::log(1 - Uniform()) < x * x / 2 + d - d * v + d * std::log(v))
      return std::log(d * v) + std::log(1 - Uniform()) / shape;
  }
}

}  // namespace mixsense
