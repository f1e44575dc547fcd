// How far the parts of a polished candidate may be from the truth.
#ifndef CORE_SOLVER_DIAGNOSE_UNCERTAINTY_H_
#define CORE_SOLVER_DIAGNOSE_UNCERTAINTY_H_

#include "core/solver/candidate.h"

namespace mixsense {

// The candidate in the user's units, with each component's relative error and, for vector designs,
// its standard errors. They come from the inverse of the observed information, and so allow for
// correlated designs and hidden labels. The relative error also holds what the polish left undone,
// and clear structure beyond a fixed rank.
Mixture WithUncertainty(const Problem& problem, const Rules& rules, Candidate candidate);

// Raises a component's relative error to cover this absolute error.
void CoverError(double error, Component& component);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_UNCERTAINTY_H_
