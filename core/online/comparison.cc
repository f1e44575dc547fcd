#include "core/online/comparison.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "core/model/noise/noise.h"
#include "core/model/observed.h"
#include "core/model/prediction.h"
#include "core/samples/grouping.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {

double CountUnknowns(const Mixture& mixture) {
  const int count = static_cast<int>(mixture.components.size());
  // The noise counts for at least one unknown in each component.
  double unknowns = std::max(count, NoiseOf(mixture.family).CountUnknowns(count));
  for (const Component& component : mixture.components) {
    // Beside the matrix: the intercept and the weight.
    unknowns += DegreesOfFreedom(mixture.shape, component.rank()) + 2 + std::ssize(component.gate);
  }
  return unknowns;
}

double GainByChance(double unknowns) { return unknowns / 2 + 3 * std::sqrt(unknowns / 2) + 5; }

Vector Observations(const Samples& samples) {
  const Vector weights = Weights(samples);
  const auto weighted = static_cast<double>((weights.array() > 0).count());
  return CountedWeights(samples) * (weighted > 0 ? weighted / weights.sum() : 0);
}

Samples Counted(const Samples& samples) {
  const Vector worth =
      CountedWeights(samples).cwiseProduct(ValuesOf(samples, &SampleBlock::trials, 1));
  std::vector<int64_t> positions;
  for (int64_t i = 0; i < worth.size(); ++i) {
    if (worth[i] > 0) positions.push_back(i);
  }
  return std::ssize(positions) == samples.count() ? samples : samples.Select(positions);
}

// One EM step on the weights w, to the mean posteriors w', multiplies the likelihood of a sample or
// group by sum_k posterior_k w'_k / w_k.
absl::StatusOr<double> ReweightedLogLikelihood(const Mixture& mixture, const Samples& samples) {
  ASSIGN_OR_RETURN(const Classification classified, Classify(mixture, samples));
  const Vector weights = Observations(samples);
  const double plain = weights.dot(classified.log_likelihoods);
  if (samples.gate_count() > 0 || weights.sum() == 0) return plain;
  const Grouping grouping(samples);
  const Vector votes = grouping.empty() ? weights : Vector(weights.cwiseProduct(grouping.shares()));
  Vector factors = Vector::Zero(samples.count());
  const auto add = [&](const Vector& posteriors, double weight) {
    if (weight > 0) factors += posteriors * (votes.dot(posteriors) / votes.sum() / weight);
  };
  const Matrix& posteriors = classified.responsibilities;
  for (int k = 0; k < posteriors.cols(); ++k) add(posteriors.col(k), mixture.components[k].weight);
  add((1 - posteriors.rowwise().sum().array()).max(0), mixture.outliers.weight);
  return plain + votes.dot(factors.array().max(std::numeric_limits<double>::min()).log().matrix());
}

absl::StatusOr<bool> PredictsWorse(const Mixture& found, const Mixture& known,
                                   const Samples& samples) {
  if (samples.count() == 0) return false;
  ASSIGN_OR_RETURN(const double of_found, ReweightedLogLikelihood(found, samples));
  ASSIGN_OR_RETURN(const double of_known, ReweightedLogLikelihood(known, samples));
  // A search drops unknowns that gain less than their price in the BIC.
  const double dropped = std::max(0.0, CountUnknowns(known) - CountUnknowns(found));
  return of_known - of_found >
         GainByChance(CountUnknowns(known)) + dropped / 2 * std::log(samples.count());
}

}  // namespace mixsense
