#include "core/solver/select/evidence.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "core/model/prior.h"

namespace mixsense {
namespace {

// Each further unknown of the noise or the outlier class is known to about 1 / sqrt(samples),
// within a range of a few units.
double ShapeOccam(double count, double mass) { return CoefficientOccam(count, count, mass / 4); }

double CountShapeParameters(const Candidate& candidate) {
  return (candidate.outliers.weight > 0 ? 2 : 0) + (candidate.degrees_of_freedom > 0 ? 1 : 0);
}

double CountGateParameters(const Problem& problem, const Candidate& candidate) {
  return static_cast<double>(problem.observed().gates.cols() * (candidate.size() - 1));
}

// `size` is the squared norm that is expected of a matrix's leading direction.
double MatrixOccam(const Problem& problem, const Part& part, double size, double precision) {
  double occam = CoefficientOccam(problem.coordinates().intercept ? 1 : 0, size, precision);
  for (int j = 0; j < part.matrix.rank(); ++j) {
    const double count = DirectionUnknowns(problem, j);
    occam += j == 0
                 ? CoefficientOccam(count, size, precision)
                 : DirectionOccam(count, std::pow(part.matrix.values[j], 2) * precision, part.mass);
  }
  return occam;
}

}  // namespace

double DirectionUnknowns(const Problem& problem, int rank) {
  return problem.Unknowns(rank + 1) - problem.Unknowns(rank);
}

double LogEvidence(const Problem& problem, const Candidate& candidate) {
  const int count = candidate.size();
  const double labels = problem.mass() * problem.grouping().labels_per_sample();
  Vector freedoms(count);
  Vector variances(count);
  Vector draws(count);
  // Any component could account for all the responses' spread, or be as large as the others are.
  double size = 0;
  for (const Part& part : candidate.parts) size += part.matrix.values.squaredNorm() / count;
  size = std::max(size, 1.0);

  double evidence = candidate.log_likelihood;
  for (int k = 0; k < count; ++k) {
    const Part& part = candidate.parts[k];
    freedoms[k] = std::max(part.mass - problem.Unknowns(part.matrix.rank()), 0.1 * part.mass);
    variances[k] = part.variance;
    if (problem.has_noise_level()) {
      // With the coefficients integrated out, the best variance is the unbiased one.
      variances[k] = std::max(part.variance, part.mean_square * part.mass / freedoms[k]);
      evidence += part.mass / 2 *
                  (std::log(part.variance / variances[k]) +
                   part.mean_square * (1 / part.variance - 1 / variances[k]));
    }
    evidence += MatrixOccam(problem, part, std::max(size, variances[k]),
                            part.mass * part.stiffness / variances[k]);
    draws[k] = part.weight * labels;
  }
  if (problem.has_noise_level()) evidence += VarianceOccam(freedoms, variances);
  const double gates = CountGateParameters(problem, candidate);
  return evidence + WeightOccam(draws) +
         ShapeOccam(CountShapeParameters(candidate), problem.mass()) +
         CoefficientOccam(gates, gates / kWeakPrecision, labels / (4 * count));
}

double CountParameters(const Problem& problem, const Candidate& candidate) {
  double count = CountShapeParameters(candidate) + CountGateParameters(problem, candidate) - 1;
  for (const Part& part : candidate.parts) {
    count += problem.Unknowns(part.matrix.rank()) + (problem.has_noise_level() ? 2 : 1);
  }
  return count;
}

SelectionRow RowOf(const Problem& problem, const Candidate& candidate) {
  const double change_of_unit = problem.mass() * std::log(problem.coordinates().response_scale);
  const double log_likelihood = candidate.log_likelihood - change_of_unit;
  SelectionRow row;
  row.components = candidate.size();
  for (const Part& part : candidate.parts) row.ranks.push_back(part.matrix.rank());
  std::sort(row.ranks.begin(), row.ranks.end(), std::greater<>());
  row.log_likelihood = log_likelihood * problem.weight_unit();
  row.bic = -2 * log_likelihood + CountParameters(problem, candidate) * std::log(problem.mass());
  row.sample_count = problem.count();
  row.log_evidence = LogEvidence(problem, candidate) - change_of_unit;
  row.noise = ToString(FamilyOf(problem, candidate));
  return row;
}

}  // namespace mixsense
