// From an outcome to what the user gets.
#ifndef CORE_SOLVER_DIAGNOSE_REPORT_H_
#define CORE_SOLVER_DIAGNOSE_REPORT_H_

#include <string>
#include <vector>

#include "core/solver/diagnose/verdict.h"
#include "core/solver/fit.h"
#include "core/solver/outcome.h"

namespace mixsense {

// The result has as many components as the options ask for: if the outcome has fewer, the heaviest
// is repeated, with a warning.
FitResult Report(Outcome outcome, const Verdict& verdict, const FitOptions& options);

// Warnings about the samples themselves: entries that never vary or repeat others, tied responses.
std::vector<Finding> WarnOfSamples(const Problem& problem, const FitOptions& options);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_REPORT_H_
