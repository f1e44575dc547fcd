#include "core/solver/step/step.h"

#include <utility>

#include "core/samples/runs.h"

namespace mixsense {

Demand DemandOf(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  const NoiseModel noise = NoiseOf(problem, candidate);
  Demand demand{Matrix(problem.held(), candidate.size()), Matrix(problem.held(), candidate.size()),
                rules.penalty()};
  ForEachRun(problem.held(), candidate.size(), [&](int64_t first, int64_t count) {
    for (int k = 0; k < candidate.size(); ++k) {
      auto scores = demand.scores.col(k).segment(first, count).array();
      auto weights = demand.weights.col(k).segment(first, count).array();
      DensityOf(noise.family)
          .Differentiate(problem.observed().terms.middleRows(first, count),
                         candidate.residuals.col(k).segment(first, count).array(), noise.spread(k),
                         scores, weights);
      const auto shares =
          candidate.posterior.responsibilities.col(k).segment(first, count).array() *
          problem.weights().segment(first, count).array();
      scores *= shares;
      weights *= shares;
    }
  });
  return demand;
}

Matrix Outside(const Matrix& basis, const Matrix& vectors) {
  return vectors - Times(basis, TransposeTimes(basis, vectors));
}

}  // namespace mixsense
