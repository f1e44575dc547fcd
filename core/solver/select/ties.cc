#include "core/solver/select/ties.h"

#include <algorithm>
#include <cmath>

#include "core/solver/select/defects.h"

namespace mixsense {

bool HasHeavyTies(const Problem& problem) {
  constexpr double kHeavyShare = 0.1;
  return CommonestResponse(problem).share >= kHeavyShare;
}

std::optional<double> FloorAgainstTies(const Contest& contest, const Candidate& chosen) {
  // Responses are scores or labels if each value has this many samples, on average.
  constexpr int64_t kSamplesPerScore = 8;
  const Problem& problem = contest.problem();
  if (!contest.rules().tied) return std::nullopt;
  Vector sorted = problem.With(problem.samples().Unshared()).responses();
  std::sort(sorted.begin(), sorted.end());
  const int64_t distinct = std::unique(sorted.begin(), sorted.end()) - sorted.begin();
  if (distinct == 1) return std::nullopt;

  // With a noise level of half the gap between scores, a Gaussian no longer favours their grid.
  const double gap = (sorted[distinct - 1] - sorted[0]) / static_cast<double>(distinct - 1);
  const bool scores = distinct * kSamplesPerScore <= problem.count();
  const double floor = std::max(scores ? gap * gap / 4 : 0, 0.01);
  const auto is_below = [&](double variance) {
    return [=](const Part& part) { return part.variance < variance; };
  };
  if (chosen.outliers.weight == 0 &&
      std::all_of(chosen.parts.begin(), chosen.parts.end(), is_below(1e-8))) {
    return std::nullopt;
  }
  const bool drawn = scores &&
                     std::any_of(chosen.parts.begin(), chosen.parts.end(), is_below(floor)) &&
                     (chosen.size() > 1 || chosen.outliers.weight > 0.01);
  const bool collapsed = problem.is_vector() && chosen.size() < contest.given().value_or(1);
  return drawn || collapsed ? std::optional(floor) : std::nullopt;
}

}  // namespace mixsense
