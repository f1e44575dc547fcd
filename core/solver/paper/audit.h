// The paper's method gives matrices, but no noise levels, errors or sign of failure. This adds
// them.
#ifndef CORE_SOLVER_PAPER_AUDIT_H_
#define CORE_SOLVER_PAPER_AUDIT_H_

#include <string>

#include "core/solver/judge/facts.h"
#include "core/solver/options.h"
#include "core/solver/paper/mixed_regression.h"
#include "core/solver/paper/scaled_tgd.h"

namespace mixsense {

// Returns the descent's own matrices, with weights and noise levels fitted to their residuals. A
// copy is polished to the nearest maximum of the likelihood: the errors cover that copy's and the
// distance to it, and a long distance is a failure. `failure` tells of an earlier one, or is empty.
Entrant Audit(const Samples& samples, const ScaledTgdResult& descent, const FitOptions& options,
              const Monitor& monitor, std::string failure);

// FitByPaper, before it is judged.
Entrant EnterByPaper(const Samples& samples, const FitOptions& options,
                     const MixedRegressionSolver& solver, const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_AUDIT_H_
