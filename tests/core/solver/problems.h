// Small problems for the tests of the solver's parts.
#ifndef TESTS_CORE_SOLVER_PROBLEMS_H_
#define TESTS_CORE_SOLVER_PROBLEMS_H_

#include <utility>
#include <vector>

#include "core/algebra/random.h"
#include "core/solver/designs/kinds.h"
#include "core/solver/em/em.h"
#include "core/solver/search/moves.h"

namespace mixsense {

inline Samples TableOf(const Matrix& x, const Vector& y) {
  const Vector records = Flatten(x);
  return Samples::Own(Design{.shape = {x.cols(), 1}},
                      std::vector<double>(records.begin(), records.end()), {y.begin(), y.end()});
}

inline Problem ProblemOf(const Samples& samples) {
  return {samples, WhiteCoordinates(samples, samples, {}, KindOf(samples.design()).whitening())};
}

inline Rules PatientRules(const Problem& problem) {
  Rules rules = KindOf(problem.samples().design()).RulesFor(problem.samples(), {});
  rules.outliers = OutlierMode::kOff;
  rules.tolerance = 1e-10;
  rules.max_iterations = 300;
  return rules;
}

inline Candidate FitOnePart(const Problem& problem) {
  Random random(1);
  Candidate candidate = RandomStart(problem, 1, 1, random);
  RunEm(problem, PatientRules(problem), candidate);
  return candidate;
}

inline Problem NoisyPlane(int64_t rows, double noise) {
  Random random(4);
  const Matrix x = random.Normal(rows, 3);
  return ProblemOf(TableOf(x, x.rowwise().sum() + noise * random.Normal(rows, 1)));
}

// y = 2 x + 1 in the even rows, and y = -x in the odd ones, with noise of 0.3; all times `unit`.
inline Problem CrossingLines(double unit = 1) {
  Random random(15);
  const Vector x = random.Normal(300, 1);
  Vector y = 0.3 * random.Normal(300, 1);
  for (int i = 0; i < 300; ++i) y[i] += i % 2 == 0 ? 2 * x[i] + 1 : -x[i];
  return ProblemOf(TableOf(x, unit * y));
}

// An evaluated candidate with these slopes and intercepts, equal weights and one noise level.
inline Candidate LinesAt(const Problem& problem,
                         const std::vector<std::pair<double, double>>& lines, double noise) {
  Mixture mixture;
  mixture.shape = {1, 1};
  for (const auto& [slope, intercept] : lines) {
    Component& component = mixture.components.emplace_back();
    component.SetMatrix(Matrix::Constant(1, 1, slope), Matrix::Ones(1, 1));
    component.intercept = intercept;
    component.weight = 1.0 / static_cast<double>(lines.size());
    component.noise_sd = noise;
  }
  Candidate candidate = FromMixture(problem, mixture);
  Evaluate(problem, candidate);
  return candidate;
}

}  // namespace mixsense

#endif  // TESTS_CORE_SOLVER_PROBLEMS_H_
