#include "core/solver/problem/candidate.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/samples/runs.h"

namespace mixsense {

void SetNoise(const Noise& noise, Candidate& candidate) {
  if (std::exchange(candidate.noise, &noise) == &noise) return;
  for (Part& part : candidate.parts) part.spread = noise.First(part.spread.variance);
}

Trait TraitOf(const Candidate& candidate) {
  Trait trait{candidate.noise->name()};
  for (const Part& part : candidate.parts) {
    if (part.spread.trait.worth > trait.worth) trait = part.spread.trait;
  }
  return trait;
}

Holding HoldingOf(const Problem& problem, const Part& part) {
  return {part.spread, part.mass, part.mean_square, problem.Unknowns(part.matrix.rank())};
}

Matrix ResidualsOf(const Problem& problem, const std::vector<Part>& parts) {
  std::vector<Svd> matrices;
  matrices.reserve(parts.size());
  for (const Part& part : parts) matrices.push_back(part.matrix);
  // Float32 will do where its rounding, about 1e-7, is lost in every part's noise. The smaller the
  // problem, the more digits its last refinement seeks.
  const auto entries = static_cast<double>(problem.count() * problem.samples().design().width());
  const double least = std::max(1e-3, 2e5 / entries);
  const bool noisy = std::all_of(parts.begin(), parts.end(),
                                 [&](const Part& part) { return part.spread.variance > least; });
  Matrix residuals =
      problem.Predict(matrices, noisy ? problem.coordinates().precision : Precision::kDouble);
  ForEachRun(residuals.rows(), residuals.cols(), [&](int64_t first, int64_t count) {
    for (Eigen::Index k = 0; k < residuals.cols(); ++k) {
      auto own = residuals.col(k).segment(first, count).array();
      own = problem.responses().segment(first, count).array() - parts[k].intercept - own;
    }
  });
  return residuals;
}

NoiseModel NoiseModelOf(const Problem& problem, const Candidate& candidate) {
  const int count = candidate.size();
  const Eigen::Index gates = problem.observed().gates.cols();
  NoiseModel noise{candidate.noise,
                   {Vector(count), Matrix::Zero(gates, count), Vector(gates > 0 ? count : 0)},
                   std::vector<Spread>(count),
                   candidate.outliers};
  for (int k = 0; k < count; ++k) {
    const Part& part = candidate.parts[k];
    noise.gate.weights[k] = part.weight;
    noise.spreads[k] = part.spread;
    if (gates == 0) continue;
    noise.gate.intercepts[k] = part.gate.size() > 0 ? part.gate_intercept : std::log(part.weight);
    if (part.gate.size() > 0) noise.gate.slopes.col(k) = part.gate;
  }
  return noise;
}

void Tally(const Problem& problem, Candidate& candidate) {
  const auto add = [&](int64_t first, int64_t count, Matrix& sums) {
    for (int k = 0; k < candidate.size(); ++k) {
      const auto shares = candidate.posterior.responsibilities.col(k).segment(first, count).array();
      RunArray slopes(count);
      RunArray curvatures(count);
      candidate.noise->Differentiate(
          RunOf(problem.observed(), candidate.residuals, k, first, count),
          candidate.parts[k].spread, slopes, curvatures);
      const RunArray weighted = shares * problem.weights().segment(first, count).array();
      slopes *= weighted * slopes;
      sums.col(k) += Eigen::Vector4d(weighted.sum(), slopes.sum(), (weighted * curvatures).sum(),
                                     (slopes * (1 - shares)).sum());
    }
  };
  const Matrix sums = SumOverRuns(problem.samples(), 4, candidate.size(), add);
  for (int k = 0; k < candidate.size(); ++k) {
    Part& part = candidate.parts[k];
    part.mass = std::max(sums(0, k), 1e-9);
    part.stiffness = std::max(sums(2, k), 1e-9) / part.mass;
    part.mean_square = sums(1, k) / (part.mass * part.stiffness);
    // Louis: hidden labels cost the variance of the score under the posterior.
    part.information =
        std::clamp(1 - sums(3, k) / (part.mass * part.stiffness * part.spread.variance), 0.05, 1.0);
  }
}

void Evaluate(const Problem& problem, Candidate& candidate) {
  if (candidate.residuals.cols() == 0) candidate.residuals = ResidualsOf(problem, candidate.parts);
  for (Part& part : candidate.parts)
    candidate.noise->Confine(problem.coordinates().rounding_variance, part.spread);
  candidate.posterior = {};  // Two at once would be much of a large table's memory.
  candidate.posterior =
      ComputePosterior(candidate.residuals, problem.observed(), NoiseModelOf(problem, candidate));
  candidate.log_likelihood = problem.WeightedSum(candidate.posterior.log_likelihoods);
  Tally(problem, candidate);
}

Residuals ViewOf(const Problem& problem, const Candidate& candidate, const Matrix& residuals) {
  return {problem.observed(), problem.weights(), candidate.posterior.responsibilities, residuals};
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

double Loss(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  double value = candidate.log_likelihood;
  for (const Part& part : candidate.parts)
    value += part.spread.log_prior -
             rules.penalty() * part.matrix.values.squaredNorm() / (2 * part.spread.variance);
  return problem.frame().scale * std::exp(std::min(-value / problem.mass() - 0.5, 100.0)) /
         std::sqrt(2 * std::numbers::pi);
}

void RepeatPart(int k, Candidate& candidate) {
  candidate.parts[k].weight /= 2;
  candidate.parts[k].gate_intercept -= std::numbers::ln2;
  candidate.parts.push_back(Part(candidate.parts[k]));
  if (candidate.residuals.cols() > 0)
    candidate.residuals = Beside(candidate.residuals, candidate.residuals.col(k));
}

int LightestPart(const Candidate& candidate) {
  const auto less = [](const Part& a, const Part& b) { return a.weight < b.weight; };
  return static_cast<int>(std::min_element(candidate.parts.begin(), candidate.parts.end(), less) -
                          candidate.parts.begin());
}

bool HasNoiselessPart(const Candidate& candidate) {
  return std::any_of(candidate.parts.begin(), candidate.parts.end(),
                     [](const Part& part) { return part.spread.variance < kNoiselessVariance; });
}

double PredictionError(const Problem& problem, const Part& part) {
  const double unknowns = problem.Unknowns(part.matrix.rank());
  return part.noise() * part.spread.doubt * unknowns /
         (std::max(part.mass - unknowns, 1.0) * part.information);
}

double Signal(const Problem& problem, const Candidate& candidate, int part) {
  const auto predictions = (problem.responses() - candidate.residuals.col(part)).array() -
                           candidate.parts[part].intercept;
  // An outlier's prediction may be as wild as its design.
  const auto counted = candidate.posterior.outliers.array() < 0.5;
  return problem.WeightedSum(counted.select(predictions.square(), 0.0)) /
         std::max(problem.WeightedSum(counted.cast<double>()), 1e-9);
}

double WorstPredictionError(const Problem& problem, const Candidate& candidate) {
  double worst = 0;
  for (int k = 0; k < candidate.size(); ++k) {
    worst = std::max(worst, PredictionError(problem, candidate.parts[k]) /
                                std::max(Signal(problem, candidate, k), 1e-300));
  }
  return std::sqrt(worst);
}

double SquaredDistance(const Svd& a, const Svd& b) {
  return SvdOfProduct(Beside(a.ScaledLeft(), -b.ScaledLeft()), Beside(a.right, b.right))
      .values.squaredNorm();
}

double SquaredDistance(const Part& a, const Part& b) {
  return SquaredDistance(a.matrix, b.matrix) + std::pow(a.intercept - b.intercept, 2);
}

}  // namespace mixsense
