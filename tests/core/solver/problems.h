// Small problems for the tests of the solver's parts.
#ifndef TESTS_CORE_SOLVER_PROBLEMS_H_
#define TESTS_CORE_SOLVER_PROBLEMS_H_

#include <vector>

#include "core/algebra/random.h"
#include "core/solver/em/em.h"
#include "core/solver/search/moves.h"

namespace mixsense {

inline Samples TableOf(const Matrix& x, const Vector& y) {
  const Vector records = Flatten(x);
  return Samples::Own(Design{.shape = {x.cols(), 1}},
                      std::vector<double>(records.begin(), records.end()), {y.begin(), y.end()});
}

inline Problem ProblemOf(const Samples& samples) {
  return {samples, WhiteCoordinates(samples, samples, {}, PlanFor(samples.design()).whitening)};
}

inline Rules PatientRules() {
  Rules rules;
  rules.outliers = OutlierMode::kOff;
  rules.tolerance = 1e-10;
  rules.max_iterations = 300;
  return rules;
}

inline Candidate FitOnePart(const Problem& problem) {
  Random random(1);
  Candidate candidate = RandomStart(problem, 1, 1, random);
  RunEm(problem, PatientRules(), candidate);
  return candidate;
}

}  // namespace mixsense

#endif  // TESTS_CORE_SOLVER_PROBLEMS_H_
