#include "core/solver/step/step.h"

#include <utility>

namespace mixsense {

Demand DemandOf(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  Derivatives found =
      Differentiate(candidate.residuals, problem.observed(), NoiseOf(problem, candidate));
  for (int k = 0; k < candidate.size(); ++k) {
    const auto shares =
        candidate.posterior.responsibilities.col(k).array() * problem.weights().array();
    found.slopes.col(k).array() *= shares;
    found.curvatures.col(k).array() *= shares;
  }
  return {std::move(found.slopes), std::move(found.curvatures), rules.penalty()};
}

Matrix Outside(const Matrix& basis, const Matrix& vectors) {
  return vectors - Times(basis, TransposeTimes(basis, vectors));
}

}  // namespace mixsense
