#include "core/solver/candidate.h"

#include <algorithm>
#include <cmath>

#include "core/samples/threads.h"

namespace mixsense {
namespace {

// One EM step on the scale of the Cauchy distribution, which stays at least as wide as the
// responses so that the class never becomes a component.
void FitOutlierClass(const Problem& problem, Candidate& candidate) {
  OutlierClass& outliers = candidate.outliers;
  const auto shares = candidate.posterior.outliers.array() * problem.weights().array();
  const double mass = problem.Sum(shares);
  if (mass > 1) {
    const auto squares =
        ((problem.responses().array() - outliers.center) / outliers.scale).square();
    outliers.scale *= std::sqrt(problem.Sum(shares * 2 * squares / (1 + squares)) / mass);
    outliers.scale = std::max(outliers.scale, 1.0);
  }
  // A trace of weight lets the class come back as soon as a sample needs it.
  SetOutlierWeight(std::clamp(mass, 0.01, 0.999 * problem.mass()) / problem.mass(), candidate);
}

// A component's weight is its share of the groups, whatever their sizes.
void WeighByGroups(const Problem& problem, Candidate& candidate) {
  const Vector shares = problem.weights().cwiseProduct(problem.grouping().shares());
  for (int k = 0; k < candidate.size(); ++k) {
    candidate.parts[k].weight = std::max(
        problem.Sum(candidate.posterior.responsibilities.col(k).cwiseProduct(shares)), 1e-9);
  }
  SetOutlierWeight(candidate.outliers.weight, candidate);
}

// On all threads, if there are samples enough to pay for that.
void ForEachPart(const Problem& problem, int count, absl::FunctionRef<void(int64_t)> task) {
  if (problem.count() > 20'000) {
    ParallelFor(count, task);
    return;
  }
  for (int k = 0; k < count; ++k) task(k);
}

// <center, M>, which the intercept takes up when the designs are centered.
double OffsetOf(const Coordinates& coordinates, const Component& component) {
  if (coordinates.center.size() == 0) return 0;
  return Times(coordinates.center, component.right).cwiseProduct(component.left).sum();
}

}  // namespace

Matrix ResidualsOf(const Problem& problem, const std::vector<Part>& parts) {
  std::vector<Svd> matrices;
  matrices.reserve(parts.size());
  for (const Part& part : parts) matrices.push_back(part.matrix);
  // Float32 will do where its rounding, about 1e-7, is lost in every part's noise.
  const bool noisy = std::all_of(parts.begin(), parts.end(),
                                 [](const Part& part) { return part.variance > 1e-3; });

  Matrix residuals =
      problem.Predict(matrices, noisy && problem.is_costly() ? problem.coordinates().precision
                                                             : Precision::kDouble);
  for (Eigen::Index k = 0; k < residuals.cols(); ++k) {
    residuals.col(k).array() =
        problem.responses().array() - parts[k].intercept - residuals.col(k).array();
  }
  return residuals;
}

NoiseModel NoiseOf(const Candidate& candidate) {
  NoiseModel noise{Vector(candidate.size()), Vector(candidate.size()), candidate.outliers};
  for (int k = 0; k < candidate.size(); ++k) {
    noise.weights[k] = candidate.parts[k].weight;
    noise.variances[k] = candidate.parts[k].variance;
  }
  return noise;
}

void Evaluate(const Problem& problem, Candidate& candidate) {
  if (candidate.residuals.cols() == 0) candidate.residuals = ResidualsOf(problem, candidate.parts);
  candidate.posterior = ComputePosterior(candidate.residuals, problem.responses(),
                                         NoiseOf(candidate), problem.grouping());
  candidate.log_likelihood = problem.WeightedSum(candidate.posterior.log_likelihoods);
  Matrix sums(3, candidate.size());
  ForEachPart(problem, candidate.size(), [&](int64_t k) {
    const auto shares = candidate.posterior.responsibilities.col(k).array();
    const auto weighted = shares * problem.weights().array();
    const auto squares = candidate.residuals.col(k).array().square();
    sums.col(k) << weighted.sum(), (weighted * squares).sum(),
        (weighted * (1 - shares) * squares).sum();
  });
  sums = Total(problem.samples(), std::move(sums));
  for (int k = 0; k < candidate.size(); ++k) {
    Part& part = candidate.parts[k];
    part.mass = std::max(sums(0, k), 1e-9);
    part.mean_square = sums(1, k) / part.mass;
    // Louis: hidden labels cost the variance of the score under the posterior.
    part.information = std::clamp(1 - sums(2, k) / (part.mass * part.variance), 0.05, 1.0);
  }
}

double UpdateNoise(const Problem& problem, const Rules& rules, Candidate& candidate) {
  const double least = std::max(rules.least_variance, problem.coordinates().rounding_variance);
  double change = 0;
  for (Part& part : candidate.parts) {
    // A table gets the plain maximum likelihood. A matrix has so many unknowns that they would
    // draw the variance down, and with it ever fewer samples, if they were not taken off.
    const double spent = problem.is_vector() || rules.fresh_residuals
                             ? 0
                             : std::min(problem.Unknowns(part.matrix.rank()) / part.mass, 0.9);
    const double variance = std::max(part.mean_square / (1 - spent), least);
    change = std::max(change, std::abs(std::log(variance / part.variance)));
    part.variance = variance;
    part.weight = part.mass / problem.mass();
  }
  if (!problem.grouping().empty()) WeighByGroups(problem, candidate);
  if (candidate.outliers.weight > 0) FitOutlierClass(problem, candidate);
  Evaluate(problem, candidate);
  return change;
}

void FitNoise(const Problem& problem, const Rules& rules, int rounds, Candidate& candidate) {
  Evaluate(problem, candidate);
  for (int round = 0; round < rounds; ++round) {
    if (UpdateNoise(problem, rules, candidate) < 0.1) break;
  }
}

void SetOutlierWeight(double weight, Candidate& candidate) {
  double total = 0;
  for (const Part& part : candidate.parts) total += part.weight;
  for (Part& part : candidate.parts) part.weight *= (1 - weight) / total;
  candidate.outliers.weight = weight;
}

void RemovePart(int k, Candidate& candidate) {
  candidate.parts.erase(candidate.parts.begin() + k);
  Matrix& residuals = candidate.residuals;
  if (residuals.cols() > 0) {
    residuals = Beside(residuals.leftCols(k), residuals.rightCols(residuals.cols() - k - 1));
  }
  SetOutlierWeight(candidate.outliers.weight, candidate);
}

double Loss(const Problem& problem, const Candidate& candidate) {
  double squares = 0;
  double mass = 0;
  for (const Part& part : candidate.parts) {
    squares += part.mass * part.mean_square;
    mass += part.mass;
  }
  return std::sqrt(squares / mass) * problem.coordinates().response_scale;
}

Mixture ToMixture(const Problem& problem, const Candidate& candidate) {
  const Coordinates& coordinates = problem.coordinates();
  const double scale = coordinates.response_scale;
  Mixture mixture;
  mixture.shape = problem.samples().shape();
  for (const Part& part : candidate.parts) {
    Component& component = mixture.components.emplace_back();
    component.id = static_cast<int64_t>(mixture.components.size());
    component.SetMatrix(scale * coordinates.rows.Outward(part.matrix.ScaledLeft()),
                        coordinates.cols.Outward(part.matrix.right));
    component.intercept =
        coordinates.response_center + scale * part.intercept - OffsetOf(coordinates, component);
    component.weight = part.weight;
    component.noise_sd = scale * std::sqrt(part.variance);
  }
  if (candidate.outliers.weight > 0) {
    mixture.outliers = {candidate.outliers.weight,
                        coordinates.response_center + scale * candidate.outliers.center,
                        scale * candidate.outliers.scale};
  }
  return mixture;
}

Candidate FromMixture(const Problem& problem, const Mixture& mixture) {
  const Coordinates& coordinates = problem.coordinates();
  const double scale = coordinates.response_scale;
  Candidate candidate;
  for (const Component& component : mixture.components) {
    Part& part = candidate.parts.emplace_back();
    part.matrix = SvdOfProduct(coordinates.rows.Inward(component.left) / scale,
                               coordinates.cols.Inward(component.right));
    if (coordinates.intercept) {
      part.intercept =
          (component.intercept + OffsetOf(coordinates, component) - coordinates.response_center) /
          scale;
    }
    part.weight = std::max(component.weight, 1e-6);
    part.variance = std::max(std::pow(component.noise_sd.value_or(scale / 2) / scale, 2),
                             coordinates.rounding_variance);
  }
  if (mixture.outliers.weight > 0) {
    candidate.outliers.scale = std::max(mixture.outliers.scale / scale, 1.0);
  }
  SetOutlierWeight(mixture.outliers.weight, candidate);
  return candidate;
}

}  // namespace mixsense
