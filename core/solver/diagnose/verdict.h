// Whether an outcome can be trusted.
#ifndef CORE_SOLVER_DIAGNOSE_VERDICT_H_
#define CORE_SOLVER_DIAGNOSE_VERDICT_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/solver/outcome.h"

namespace mixsense {

struct Verdict {
  EstimateStatus status = EstimateStatus::kConverged;
  std::optional<int64_t> samples_needed = std::nullopt;
  std::optional<Finding> finding = std::nullopt;  // Why it is not converged, and what to do.
  // For each part, a relative error that its own must cover. May be empty.
  std::vector<double> least_errors = {};
};

Verdict Judge(const Outcome& outcome, const FitOptions& options);

// For Plan::judge_sufficiency.
std::optional<Verdict> JudgeTable(const Outcome& outcome, const FitOptions& options);
std::optional<Verdict> JudgeMatrices(const Outcome& outcome, const FitOptions& options);
std::optional<Verdict> JudgeOuterProducts(const Outcome& outcome, const FitOptions& options);

// The verdict for samples so few that no search is worth running, if they are.
std::optional<Verdict> JudgeSampleCount(const Samples& samples, const FitOptions& options);

// The largest ratio of a part's prediction error to its signal, both as standard deviations.
double WorstPredictionError(const Outcome& outcome);

// The unknowns in the matrices that the options describe. Where they are silent, it assumes the
// paper's three components of rank 2.
double AssumedUnknowns(Shape shape, const FitOptions& options);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_VERDICT_H_
