#ifndef CORE_ALGEBRA_RANDOM_H_
#define CORE_ALGEBRA_RANDOM_H_

#include <cstdint>

#include "core/algebra/matrix.h"

namespace mixsense {

// Seeded random numbers that are the same with every standard library, which <random>'s
// distributions and abseil's are not. The generator is SplitMix64.
class Random {
 public:
  // Each (seed, stream) pair starts a sequence of its own.
  explicit Random(uint64_t seed, uint64_t stream = 0);

  uint64_t Bits();
  double Uniform() { return static_cast<double>(Bits() >> 11) * 0x1p-53; }
  int64_t Below(int64_t bound) { return static_cast<int64_t>(Bits() % bound); }
  // Standard Gaussian entries.
  Matrix Normal(Eigen::Index rows, Eigen::Index cols);
  // The log of a gamma number of this shape and scale 1. The number itself may underflow.
  double LogOfGamma(double shape);

 private:
  uint64_t state_;
};

}  // namespace mixsense

#endif  // CORE_ALGEBRA_RANDOM_H_
