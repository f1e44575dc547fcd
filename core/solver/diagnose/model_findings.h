// Findings about what the chosen model leaves out: the shape of the noise, and weights that follow
// a feature.
#ifndef CORE_SOLVER_DIAGNOSE_MODEL_FINDINGS_H_
#define CORE_SOLVER_DIAGNOSE_MODEL_FINDINGS_H_

#include "core/solver/outcome.h"

namespace mixsense {

// Adds them to the estimate, whose components must be in the candidate's order. Where freer noise
// would move a matrix, its error is widened to reach there.
void CheckModel(const Outcome& outcome, const FitOptions& options, Estimate& estimate);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_MODEL_FINDINGS_H_
