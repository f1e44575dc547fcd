#include "core/solver/score/evidence.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "core/model/prior.h"

namespace mixsense {
namespace {

double CountOutlierParameters(const Candidate& candidate) {
  return candidate.outliers.weight > 0 ? 2 : 0;
}

double CountGateParameters(const Problem& problem, const Candidate& candidate) {
  return static_cast<double>(problem.observed().gates.cols() * (candidate.size() - 1));
}

// `size` is the squared norm that is expected of a matrix's leading direction.
double MatrixOccam(const Problem& problem, const Part& part, double size, double precision) {
  double occam = CoefficientOccam(problem.coordinates().intercept ? 1 : 0, size, precision);
  if (part.occam) return occam + *part.occam;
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
  // Any component could account for all the responses' spread, or be as large as the others are.
  double size = 0;
  std::vector<Holding> holdings;
  for (const Part& part : candidate.parts) {
    size += part.matrix.values.squaredNorm() / count;
    holdings.push_back(HoldingOf(problem, part));
  }
  double evidence = candidate.log_likelihood + candidate.noise->Occam(holdings);
  Vector draws(count);
  for (int k = 0; k < count; ++k) {
    const Part& part = candidate.parts[k];
    const double variance = holdings[k].spread.variance;
    evidence += MatrixOccam(problem, part, std::max({size, 1.0, variance}),
                            part.mass * part.stiffness / variance);
    draws[k] = part.weight * labels;
  }
  const double gates = CountGateParameters(problem, candidate);
  // An outlier class that holds no sample is only kept open.
  const bool has_outliers = candidate.outliers.weight * problem.mass() >= 0.5;
  return evidence + WeightOccam(draws) +
         ShapeOccam(has_outliers ? CountOutlierParameters(candidate) : 0, problem.mass()) +
         CoefficientOccam(gates, gates / kWeakPrecision, labels / (4 * count));
}

double ForUser(const Problem& problem, double log_probability) {
  return log_probability - problem.mass() * std::log(problem.frame().scale);
}

double CountParameters(const Problem& problem, const Candidate& candidate) {
  double count = CountOutlierParameters(candidate) + CountGateParameters(problem, candidate) +
                 candidate.noise->CountUnknowns(candidate.size()) + candidate.size() - 1;
  for (const Part& part : candidate.parts) count += problem.Unknowns(part.matrix.rank());
  return count;
}

SelectionRow RowOf(const Problem& problem, const Candidate& candidate) {
  const double log_likelihood = ForUser(problem, candidate.log_likelihood);
  SelectionRow row;
  row.components = candidate.size();
  for (const Part& part : candidate.parts) row.ranks.push_back(part.matrix.rank());
  std::sort(row.ranks.begin(), row.ranks.end(), std::greater<>());
  row.log_likelihood = log_likelihood * problem.weight_unit();
  row.bic = -2 * log_likelihood + CountParameters(problem, candidate) * std::log(problem.mass());
  row.sample_count = problem.count();
  row.log_evidence = ForUser(problem, LogEvidence(problem, candidate));
  row.noise = TraitOf(candidate).name;
  return row;
}

}  // namespace mixsense
