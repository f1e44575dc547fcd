// How far the parts of a refined candidate may be from the truth. Errors come from the inverse of
// the information, and so allow for correlated designs and hidden labels. A relative error also
// holds what the last step left undone, and clear structure beyond the rank.
#ifndef CORE_SOLVER_DIAGNOSE_UNCERTAINTY_H_
#define CORE_SOLVER_DIAGNOSE_UNCERTAINTY_H_

#include "core/solver/candidate.h"

namespace mixsense {

// The candidate in the user's units, with the errors that its plan gives.
Mixture WithUncertainty(const Problem& problem, const Rules& rules, const Candidate& candidate);

// For Plan::set_errors. A table also gets standard errors and a covariance.
void SetMatrixErrors(const Problem& problem, const Rules& rules, const Candidate& candidate,
                     Mixture& mixture);
void SetTableErrors(const Problem& problem, const Rules& rules, const Candidate& candidate,
                    Mixture& mixture);

// What a part's errors have beyond the noise's share, as a factor on their variance.
double Inflation(const Problem& problem, const Part& part);

// Raises a component's relative error to cover this absolute error.
void CoverError(double error, Component& component);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_UNCERTAINTY_H_
