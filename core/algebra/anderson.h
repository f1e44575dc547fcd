// An iteration creeps where each step is a fixed share of the last. Anderson's method reads from
// the last few steps where they lead, and goes there at once.
#ifndef CORE_ALGEBRA_ANDERSON_H_
#define CORE_ALGEBRA_ANDERSON_H_

#include <optional>

#include "core/algebra/matrix.h"

namespace mixsense {

class Extrapolation {
 public:
  // Notes that a step led from `start` to `end`, and returns the fixed point that the steps so far
  // suggest. Nothing if that lies behind, as a saddle does, or if the steps shrink fast anyway.
  std::optional<Vector> After(const Vector& start, const Vector& end, const Vector& scales);
  void Forget() { ends_.resize(0, 0); }

 private:
  Matrix ends_;
  Matrix steps_;
};

}  // namespace mixsense

#endif  // CORE_ALGEBRA_ANDERSON_H_
