// The judge: facts in, status and findings out. Nothing else in the solver sets either.
#ifndef CORE_SOLVER_JUDGE_JUDGE_H_
#define CORE_SOLVER_JUDGE_JUDGE_H_

#include "core/solver/judge/facts.h"
#include "core/solver/options.h"

namespace mixsense {

// A candidate that leaves more than this to the outlier class has missed a component.
inline constexpr double kMostOutlierWeight = 0.3;
// Below this variance no choice of labels could make a fit by chance.
inline constexpr double kExactVariance = 1e-8;
// In log evidence. A finding needs odds of about a thousand to one.
inline constexpr double kClearGain = 7;

struct Verdict {
  EstimateStatus status = EstimateStatus::kConverged;
  std::optional<int64_t> samples_needed = std::nullopt;
  std::optional<Finding> finding = std::nullopt;  // Why it is not converged, and what to do.
};

Verdict VerdictOn(const Facts& facts, const Mixture& mixture, const FitOptions& options);

// Sets the status and all findings, widens the errors to reach what is not ruled out, and numbers
// the components by weight. If they are fewer than were asked for, the heaviest is repeated.
FitResult Judge(Entrant entrant, const FitOptions& options);

// For an estimate from running moments, which assume `standard` designs.
void JudgeProvisional(bool standard, Estimate& estimate);

// Brings the finding on rows and columns without samples in line with the mixture's counts.
void NoteEmptyLines(Estimate& estimate);

// Raises a component's relative error to cover this absolute error.
void CoverError(double error, Component& component);

}  // namespace mixsense

#endif  // CORE_SOLVER_JUDGE_JUDGE_H_
