// Where components overlap, EM creeps: each step is a fixed share of the last. Anderson's method
// reads from the last few steps where they lead, and goes there at once.
#ifndef CORE_SOLVER_STEP_EXTRAPOLATION_H_
#define CORE_SOLVER_STEP_EXTRAPOLATION_H_

#include <optional>
#include <vector>

#include "core/solver/problem/candidate.h"

namespace mixsense {

// Each part's matrix, intercept, noise, weight and gate as one vector, and back.
Vector ParametersOf(const Problem& problem, const std::vector<Part>& parts);
void SetParameters(const Problem& problem, const Vector& parameters, Candidate& candidate);
// For each of them, about the inverse of its standard error.
Vector ParameterScales(const Problem& problem, const std::vector<Part>& parts);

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

#endif  // CORE_SOLVER_STEP_EXTRAPOLATION_H_
