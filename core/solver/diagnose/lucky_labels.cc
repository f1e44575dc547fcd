#include "core/solver/diagnose/lucky_labels.h"

#include <algorithm>
#include <cmath>

#include "core/solver/search/message_passing.h"
#include "core/solver/select/defects.h"

namespace mixsense {
namespace {

// Above the first number of samples for each unknown, labels give a fit no such freedom. Below the
// second, a fit is not trusted if its designs do not allow the test.
constexpr double kAmpleSamples = 15;
constexpr double kEnoughUntested = 5;
// No choice of labels makes residuals this small, next to the responses.
constexpr double kBeyondLuck = 2e-3;
// Nor this small, if a part has so many samples for each unknown.
constexpr double kNarrowVariance = 0.015;
constexpr double kEnoughIfNarrow = 3;
// Beyond this the true error is often twice as large, and the matrix hardly known.
constexpr double kLargestFreshError = 0.35;

}  // namespace

Luck TestForLuck(const Outcome& outcome) {
  const Problem& problem = outcome.problem;
  const std::vector<Part>& parts = outcome.candidate.parts;
  if (problem.plan().cheap_steps || !problem.has_noise_level() || parts.size() == 1 ||
      outcome.rules.ridge > 0)
    return {};
  bool in_doubt = false;
  bool needs_proof = false;
  for (const Part& part : parts) {
    if (part.variance <= kBeyondLuck) continue;
    const double samples = part.mass / problem.Unknowns(part.matrix.rank());
    in_doubt |= samples <= kAmpleSamples;
    needs_proof |= samples < (part.variance < kNarrowVariance ? kEnoughIfNarrow : kEnoughUntested);
  }
  if (!in_doubt) return {};
  const auto fresh = problem.affords_matrices() && outcome.candidate.degrees_of_freedom == 0
                         ? Freshen(problem, outcome.rules, outcome.candidate)
                         : std::nullopt;
  if (!fresh) return {.decisive = needs_proof};
  Luck luck;
  for (size_t k = 0; k < parts.size(); ++k) {
    const Part& part = parts[k];
    const auto [variance, squared_error] = (*fresh)[k];
    luck.decisive |= variance > 2 * (part.variance + PredictionError(problem, part)) + 0.02;
    luck.relative_errors.push_back(
        part.variance > kBeyondLuck ? std::sqrt(squared_error) / part.matrix.values.norm() : 0);
    luck.decisive |= luck.relative_errors.back() > kLargestFreshError;
  }
  return luck;
}

}  // namespace mixsense
