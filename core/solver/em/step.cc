#include "core/solver/em/step.h"

#include <utility>

#include "core/samples/runs.h"

namespace mixsense {

Demand DemandOf(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  Demand demand{Matrix(problem.held(), candidate.size()), Matrix(problem.held(), candidate.size()),
                rules.penalty(), rules.ridge > 0};
  ForEachRun(problem.held(), candidate.size(), [&](int64_t first, int64_t count) {
    for (int k = 0; k < candidate.size(); ++k) {
      auto scores = demand.scores.col(k).segment(first, count).array();
      auto weights = demand.weights.col(k).segment(first, count).array();
      candidate.noise->Differentiate(
          RunOf(problem.observed(), candidate.residuals, k, first, count),
          candidate.parts[k].spread, scores, weights);
      const auto shares =
          candidate.posterior.responsibilities.col(k).segment(first, count).array() *
          problem.weights().segment(first, count).array();
      scores *= shares;
      weights *= shares;
    }
  });
  return demand;
}

}  // namespace mixsense
