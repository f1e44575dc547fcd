#include "core/solver/candidate.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/samples/runs.h"

namespace mixsense {
namespace {

// So many rows at a time stay in the cache, and fit on the stack.
constexpr Eigen::Index kTallyRows = 512;
using Rowful = Eigen::Array<double, Eigen::Dynamic, 1, 0, kTallyRows, 1>;

// A Cauchy distribution's scale is the geometric mean of its distances from the center. It stays at
// least as wide as the responses, so that the class never becomes a component.
void FitOutlierClass(const Problem& problem, Candidate& candidate) {
  OutlierClass& outliers = candidate.outliers;
  const auto shares = candidate.posterior.outliers.array() * problem.weights().array();
  const double mass = problem.Sum(shares);
  if (mass > 0.5) {
    Array logs = (problem.responses().array() - outliers.center).abs() + 1e-3;
    TakeLogarithms(logs.data(), logs.size());
    outliers.scale = std::max(std::exp(problem.Sum(shares * logs) / mass), 1.0);
  }
  // A trace of weight lets the class come back as soon as a sample needs it.
  SetOutlierWeight(std::clamp(mass, 0.01, 0.999 * problem.mass()) / problem.mass(), candidate);
}

void FitWeights(const Problem& problem, Candidate& candidate) {
  const Gate gate = FitGate(problem.samples(), problem.observed().gates, problem.votes(),
                            candidate.posterior.responsibilities, NoiseOf(problem, candidate).gate);
  for (int k = 0; k < candidate.size(); ++k) {
    Part& part = candidate.parts[k];
    part.weight = gate.weights[k];
    if (gate.slopes.rows() == 0) continue;
    part.gate = gate.slopes.col(k);
    part.gate_intercept = gate.intercepts[k];
  }
}

// One step of Newton's method in the log of the degrees of freedom v. It holds each scale times
// (v + 1) / v, whose best value hardly depends on v.
void FitDegreesOfFreedom(const Problem& problem, Candidate& candidate) {
  constexpr double kProbe = 0.2;
  constexpr double kFewest = 1;
  constexpr double kMost = 200;
  const double start = candidate.degrees_of_freedom;
  const auto move_to = [&](double degrees) {
    const double ratio = (1 + 1 / candidate.degrees_of_freedom) / (1 + 1 / degrees);
    for (Part& part : candidate.parts) part.variance *= ratio * ratio;
    candidate.degrees_of_freedom = degrees;
  };
  const auto value_at = [&](double change) {
    move_to(start * std::exp(change));
    double value = 0;
    for (int k = 0; k < candidate.size(); ++k) {
      const Part& part = candidate.parts[k];
      value +=
          part.mass *
              DensityOf(*candidate.family).LogPeak({part.variance, candidate.degrees_of_freedom}) -
          WeightedDeviance(problem, candidate, k, candidate.residuals.col(k)) / (2 * part.variance);
    }
    return value;
  };
  const double below = value_at(-kProbe);
  const double above = value_at(kProbe);
  const double bend = std::max(2 * value_at(0) - below - above, 1e-12);
  move_to(std::clamp(start * std::exp(std::clamp(kProbe * (above - below) / (2 * bend), -0.7, 0.7)),
                     kFewest, kMost));
}

// Returns the largest change in the logarithm of one.
double FitVariances(const Problem& problem, const Rules& rules, Candidate& candidate) {
  const double least = LeastVariance(problem, rules);
  const Vector before = NoiseOf(problem, candidate).variances;
  for (Part& part : candidate.parts) {
    // A matrix has so many unknowns that they would draw the variance down, and with it ever fewer
    // samples, if they were not taken off.
    const double spent = problem.plan().cheap_steps || rules.fresh_residuals
                             ? 0
                             : std::min(problem.Unknowns(part.matrix.rank()) / part.mass, 0.9);
    part.variance = std::max(part.mean_square / (1 - spent), least);
  }
  if (candidate.degrees_of_freedom > 0) FitDegreesOfFreedom(problem, candidate);
  double change = 0;
  for (int k = 0; k < candidate.size(); ++k) {
    double& variance = candidate.parts[k].variance;
    variance = std::max(variance, least);
    change = std::max(change, std::abs(std::log(variance / before[k])));
  }
  return change;
}

// Adds up what add(first, count, sums) gives for short runs of the held samples, and over the team.
template <typename Add>
Matrix SumOverRuns(const Problem& problem, int rows, int parts, Add add) {
  return SumOverSamples(problem.samples(), {.per_sample = 30L * parts},
                        [&](int64_t begin, int64_t end) {
                          Matrix sums = Matrix::Zero(rows, parts);
                          for (; begin < end; begin += kTallyRows)
                            add(begin, std::min(kTallyRows, end - begin), sums);
                          return sums;
                        });
}

bool IsLighter(const Part& a, const Part& b) { return a.weight < b.weight; }

}  // namespace

Family FamilyOf(const Problem& problem, const Candidate& candidate) {
  return candidate.family.value_or(problem.coordinates().family);
}

void SetFamily(Family family, Candidate& candidate) {
  if (candidate.family == family) return;
  candidate.family = family;
  candidate.degrees_of_freedom = DensityOf(family).first_degrees_of_freedom();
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
                                 [&](const Part& part) { return part.variance > least; });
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

NoiseModel NoiseOf(const Problem& problem, const Candidate& candidate) {
  const int count = candidate.size();
  const Eigen::Index gates = problem.observed().gates.cols();
  NoiseModel noise{{Vector(count), Matrix::Zero(gates, count), Vector(gates > 0 ? count : 0)},
                   Vector(count),
                   candidate.outliers,
                   FamilyOf(problem, candidate),
                   candidate.degrees_of_freedom};
  for (int k = 0; k < count; ++k) {
    const Part& part = candidate.parts[k];
    noise.gate.weights[k] = part.weight;
    noise.variances[k] = part.variance;
    if (gates == 0) continue;
    noise.gate.intercepts[k] = part.gate.size() > 0 ? part.gate_intercept : std::log(part.weight);
    if (part.gate.size() > 0) noise.gate.slopes.col(k) = part.gate;
  }
  return noise;
}

void Tally(const Problem& problem, Candidate& candidate) {
  const Density& density = DensityOf(FamilyOf(problem, candidate));
  const auto add = [&](int64_t first, int64_t count, Matrix& sums) {
    for (int k = 0; k < candidate.size(); ++k) {
      const auto shares = candidate.posterior.responsibilities.col(k).segment(first, count).array();
      const auto residuals = candidate.residuals.col(k).segment(first, count).array();
      Rowful slopes(count);
      Rowful curvatures(count);
      density.Differentiate(problem.observed().terms.middleRows(first, count), residuals,
                            {candidate.parts[k].variance, candidate.degrees_of_freedom}, slopes,
                            curvatures);
      const Rowful weighted = shares * problem.weights().segment(first, count).array();
      const auto scores = weighted * slopes;
      sums.col(k) += Eigen::Vector4d(
          weighted.sum(),
          problem.has_noise_level() ? (scores * residuals).sum() : (scores * slopes).sum(),
          (weighted * curvatures).sum(), (scores * slopes * (1 - shares)).sum());
    }
  };
  const Matrix sums = SumOverRuns(problem, 4, candidate.size(), add);
  for (int k = 0; k < candidate.size(); ++k) {
    Part& part = candidate.parts[k];
    part.mass = std::max(sums(0, k), 1e-9);
    part.mean_square = sums(1, k) / part.mass;
    part.stiffness = std::max(sums(2, k), 1e-9) / part.mass;
    // Louis: hidden labels cost the variance of the score under the posterior.
    part.information =
        std::clamp(1 - sums(3, k) / (part.mass * part.stiffness * part.variance), 0.05, 1.0);
  }
}

void Evaluate(const Problem& problem, Candidate& candidate) {
  if (candidate.residuals.cols() == 0) candidate.residuals = ResidualsOf(problem, candidate.parts);
  candidate.posterior = {};  // Two at once would be much of a large table's memory.
  candidate.posterior =
      ComputePosterior(candidate.residuals, problem.observed(), NoiseOf(problem, candidate));
  candidate.log_likelihood = problem.WeightedSum(candidate.posterior.log_likelihoods);
  Tally(problem, candidate);
}

double WeightedDeviance(const Problem& problem, const Candidate& candidate, int k,
                        const Eigen::Ref<const Vector>& residuals) {
  const Density& density = DensityOf(FamilyOf(problem, candidate));
  const auto add = [&](int64_t first, int64_t count, Matrix& sum) {
    Rowful deviances(count);
    density.Deviance(problem.observed().terms.middleRows(first, count),
                     residuals.segment(first, count).array(),
                     {candidate.parts[k].variance, candidate.degrees_of_freedom}, deviances);
    sum(0, 0) +=
        (deviances * candidate.posterior.responsibilities.col(k).segment(first, count).array() *
         problem.weights().segment(first, count).array())
            .sum();
  };
  return SumOverRuns(problem, 1, 1, add)(0, 0);
}

double LeastVariance(const Problem& problem, const Rules& rules) {
  return std::max(rules.least_variance, problem.coordinates().rounding_variance);
}

double MaximizeNoise(const Problem& problem, const Rules& rules, Candidate& candidate) {
  const double change = problem.has_noise_level() ? FitVariances(problem, rules, candidate) : 0;
  FitWeights(problem, candidate);
  if (candidate.outliers.weight > 0) FitOutlierClass(problem, candidate);
  return change;
}

double UpdateNoise(const Problem& problem, const Rules& rules, Candidate& candidate) {
  const double change = MaximizeNoise(problem, rules, candidate);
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

void RepeatPart(int k, Candidate& candidate) {
  candidate.parts[k].weight /= 2;
  candidate.parts[k].gate_intercept -= std::numbers::ln2;
  candidate.parts.push_back(Part(candidate.parts[k]));
  if (candidate.residuals.cols() > 0)
    candidate.residuals = Beside(candidate.residuals, candidate.residuals.col(k));
}

int LightestPart(const Candidate& candidate) {
  return static_cast<int>(
      std::min_element(candidate.parts.begin(), candidate.parts.end(), IsLighter) -
      candidate.parts.begin());
}

int HeaviestPart(const Candidate& candidate) {
  return static_cast<int>(
      std::max_element(candidate.parts.begin(), candidate.parts.end(), IsLighter) -
      candidate.parts.begin());
}

bool HasNoiselessPart(const Candidate& candidate) {
  return std::any_of(candidate.parts.begin(), candidate.parts.end(),
                     [](const Part& part) { return part.mean_square < kNoiselessVariance; });
}

double PredictionError(const Problem& problem, const Part& part) {
  const double unknowns = problem.Unknowns(part.matrix.rank());
  return part.noise() * unknowns / (std::max(part.mass - unknowns, 1.0) * part.information);
}

double Signal(const Problem& problem, const Candidate& candidate, int part) {
  const auto predictions = (problem.responses() - candidate.residuals.col(part)).array() -
                           candidate.parts[part].intercept;
  // An outlier's prediction may be as wild as its design.
  const auto counted = candidate.posterior.outliers.array() < 0.5;
  return problem.WeightedSum(counted.select(predictions.square(), 0.0)) /
         std::max(problem.WeightedSum(counted.cast<double>()), 1e-9);
}

double SquaredDistance(const Part& a, const Part& b) {
  return SvdOfProduct(Beside(a.matrix.ScaledLeft(), -b.matrix.ScaledLeft()),
                      Beside(a.matrix.right, b.matrix.right))
             .values.squaredNorm() +
         std::pow(a.intercept - b.intercept, 2);
}

}  // namespace mixsense
