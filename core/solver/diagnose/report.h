// From an outcome to what the user gets.
#ifndef CORE_SOLVER_DIAGNOSE_REPORT_H_
#define CORE_SOLVER_DIAGNOSE_REPORT_H_

#include "core/solver/diagnose/verdict.h"
#include "core/solver/fit.h"
#include "core/solver/outcome.h"

namespace mixsense {

// The result has as many components as the options ask for: if the outcome has fewer, the heaviest
// is repeated, with a finding.
FitResult Report(Outcome outcome, const Verdict& verdict, const FitOptions& options);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_REPORT_H_
