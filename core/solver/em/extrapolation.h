// Where components overlap, EM creeps. To be extrapolated, a candidate becomes one vector.
#ifndef CORE_SOLVER_EM_EXTRAPOLATION_H_
#define CORE_SOLVER_EM_EXTRAPOLATION_H_

#include <vector>

#include "core/solver/problem/candidate.h"

namespace mixsense {

// Each part's matrix, intercept, noise, weight and gate as one vector, and back.
Vector ParametersOf(const Problem& problem, const std::vector<Part>& parts);
void SetParameters(const Problem& problem, const Vector& parameters, Candidate& candidate);
// For each of them, about the inverse of its standard error.
Vector ParameterScales(const Problem& problem, const std::vector<Part>& parts);

}  // namespace mixsense

#endif  // CORE_SOLVER_EM_EXTRAPOLATION_H_
