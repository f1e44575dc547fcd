// A table has few enough unknowns for their whole covariance.
#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <utility>
#include <vector>

#include "core/solver/designs/dense/curvature.h"
#include "core/solver/designs/table/table.h"
#include "core/solver/judge/judge.h"

namespace mixsense {
namespace {

constexpr Eigen::Index kLargestWholeCovariance = 1500;

// The information in the samples about all parameters of a mixture of vectors, by Louis's formula:
// what known labels would give, less the covariance of the score under the posterior. Part k has
// its coefficients, then the logarithms of its noise's width and of its weight. Gates, and the
// shape of the noise, count as known.
Matrix LouisSums(const Problem& problem, const Candidate& candidate, const Vector& weights) {
  const Tangent tangent(candidate.parts[0].matrix);
  const Eigen::Index size = tangent.size();
  const Eigen::Index block = size + 2;
  const int count = candidate.size();
  const Matrix& shares = candidate.posterior.responsibilities;
  Vector precisions(count);
  for (int k = 0; k < count; ++k) precisions[k] = 1 / candidate.parts[k].spread.variance;
  const Derivatives found =
      Differentiate(candidate.residuals, problem.observed(), NoiseModelOf(problem, candidate));
  const Matrix slopes = found.slopes * precisions.asDiagonal();
  Matrix spreads(problem.held(), count);
  Vector bends(count);
  for (int k = 0; k < count; ++k) {
    constexpr double kProbe = 1e-3;
    Eigen::ArrayXXd logs(problem.held(), 3);
    for (int j = 0; j < 3; ++j) {
      candidate.noise->LogDensities(
          RunOf(problem.observed(), candidate.residuals, k, 0, problem.held()),
          candidate.noise->Widened(candidate.parts[k].spread, (j - 1) * kProbe), logs.col(j));
    }
    spreads.col(k) = (logs.col(2) - logs.col(0)) / (2 * kProbe);
    bends[k] = problem.Sum(shares.col(k).array() * weights.array() *
                           (2 * logs.col(1) - logs.col(0) - logs.col(2))) /
               (kProbe * kProbe);
  }

  Matrix information = Matrix::Zero(count * block, count * block);
  for (int k = 0; k < count; ++k) {
    const Vector own = shares.col(k).cwiseProduct(weights);
    // Column j: the posterior covariance of belonging to k and to j, with its sign turned.
    Matrix doubt = own.asDiagonal() * shares;
    doubt.col(k) -= own;
    doubt = (doubt.array().abs() < 1e-5).select(0.0, doubt);
    const Matrix by_slope = slopes.col(k).asDiagonal() * doubt;
    Matrix gram_weights = by_slope.cwiseProduct(slopes);
    gram_weights.col(k) +=
        (own.array() < 1e-7)
            .select(0.0, own.cwiseProduct(found.curvatures.col(k)) * precisions[k])
            .matrix();
    const std::vector<Matrix> grams =
        problem.Grams(std::vector(count - k, tangent.pair()), gram_weights.rightCols(count - k));
    const Matrix mixed = Beside(by_slope.cwiseProduct(spreads), by_slope);
    const std::vector<Matrix> sums = problem.Correlate(mixed);
    for (int j = 0; j < count; ++j) {
      if (j >= k) {
        information.block(k * block, j * block, size, size) = grams[j - k];
        information.block(j * block, k * block, size, size) = grams[j - k];
      }
      for (const int extra : {0, 1}) {
        const Vector column =
            tangent.Project(sums[extra * count + j], problem.Sum(mixed.col(extra * count + j)));
        information.col(j * block + size + extra).segment(k * block, size) = column;
        information.row(j * block + size + extra).segment(k * block, size) = column;
      }
      const Vector by_spread = doubt.col(j).cwiseProduct(spreads.col(k));
      Matrix corner(2, 2);
      corner << by_spread.dot(spreads.col(j)), by_spread.sum(), doubt.col(j).dot(spreads.col(j)),
          doubt.col(j).sum();
      information.block<2, 2>(k * block + size, j * block + size) =
          Total(problem.samples(), std::move(corner));
    }
    information(k * block + size, k * block + size) += bends[k];
  }
  return information;
}

// LouisSums of so few samples at a time that they stay in the cache, and the terms that do not vary
// from sample to sample.
Matrix ObservedInformation(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  const Eigen::Index size = Tangent(candidate.parts[0].matrix).size();
  const Eigen::Index block = size + 2;
  const int count = candidate.size();
  // Each slice's sums are kept until all are there.
  const int64_t length = std::max<int64_t>(8192, count * block * count * block);
  const SampleRange held = problem.samples().held();
  std::vector<Matrix> sums((problem.count() + length - 1) / length);
  ForEachTask(problem.samples(), std::ssize(sums), [&](int64_t index) {
    const int64_t begin = index * length;
    const Problem slice =
        problem.With(problem.samples().Slice(begin, std::min(begin + length, problem.count())));
    const int64_t first = std::clamp(begin, held.begin, held.end) - held.begin;
    sums[index] =
        LouisSums(slice,
                  {candidate.noise,
                   candidate.parts,
                   candidate.outliers,
                   candidate.residuals.middleRows(first, slice.held()),
                   {candidate.posterior.responsibilities.middleRows(first, slice.held()), {}, {}}},
                  problem.weights().segment(first, slice.held()));
  });
  Matrix information = Matrix::Zero(count * block, count * block);
  for (const Matrix& sum : sums) information += sum;
  for (int k = 0; k < count; ++k) {
    const Part& part = candidate.parts[k];
    information.diagonal().segment(k * block, size - 1).array() +=
        rules.penalty() / part.spread.variance;
    information(k * block + size, k * block + size) += 1;  // A width may be absent, or unbounded.
    for (int j = 0; j < count; ++j) {
      // Without an outlier class only the weights' ratios count; the constant fixes their scale.
      information(k * block + size + 1, j * block + size + 1) +=
          problem.mass() * (part.weight * ((j == k ? 1 : 0) - candidate.parts[j].weight) +
                            (candidate.outliers.weight > 0 ? 0 : 1));
    }
  }
  for (int k = 0; k < count && !problem.coordinates().intercept; ++k) {
    const Eigen::Index at = k * block + size - 1;
    information.row(at).setZero();
    information.col(at).setZero();
    information(at, at) = 1;
  }
  return information;
}

// For each part, columns D of changes along its tangent whose covariance is D D'.
std::vector<Matrix> ErrorDirections(const Problem& problem, const Rules& rules,
                                    const Candidate& candidate, const std::vector<Part>& measured) {
  const Eigen::Index size = measured[0].curvature->tangent.size();
  const Eigen::Index joint_size = candidate.size() * (size + 2);
  std::optional<Cholesky> joint;
  // Groups leave little doubt about labels, and Louis's formula would need their own scores.
  if (problem.grouping().empty() && candidate.size() > 1 && joint_size <= kLargestWholeCovariance) {
    joint = Cholesky::Of(ObservedInformation(problem, rules, candidate));
  }
  const Matrix all = joint ? joint->Colour(Matrix::Identity(joint_size, joint_size)) : Matrix();
  std::vector<Matrix> directions;
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = measured[k];
    if (joint) {
      directions.emplace_back(all.middleRows(k * (size + 2), size));
    } else {
      directions.emplace_back(part.curvature->factor->Colour(Matrix::Identity(size, size)) *
                              std::sqrt(part.spread.variance / part.information));
    }
    double inflation = Inflation(problem, part);
    // The variance is the maximum-likelihood one, and too small.
    std::vector unbiased = {HoldingOf(problem, part)};
    unbiased[0].mean_square = part.spread.variance;
    if (rules.ridge == 0) candidate.noise->Occam(unbiased);
    inflation *= unbiased[0].spread.variance / part.spread.variance;
    directions.back() *= std::sqrt(inflation);
  }
  return directions;
}

// From a change along the tangent to one of the user's coefficients, and then of the intercept.
Matrix ForUser(const Coordinates& coordinates, const Matrix& changes) {
  const SideMap& map = coordinates.cols.scales.size() > 1 ? coordinates.cols : coordinates.rows;
  const SideMap& other = &map == &coordinates.rows ? coordinates.cols : coordinates.rows;
  const Matrix entries = other.scales[0] * map.Outward(changes.topRows(changes.rows() - 1));
  Matrix user = Matrix::Zero(entries.rows() + 1, changes.cols());
  user.topRows(entries.rows()) = entries;
  if (coordinates.intercept)
    user.bottomRows(1) =
        changes.bottomRows(1) - TransposeTimes(coordinates.center.reshaped(), entries);
  return coordinates.frame.scale * user;
}

// An error in few directions is often far above its root mean square. With this size, three times
// it is passed less than once in 100,000 fits, and among many directions it is hardly larger.
double SizeOfError(const Matrix& covariance) {
  const auto entries = covariance.topLeftCorner(covariance.rows() - 1, covariance.rows() - 1);
  return std::sqrt(std::max(entries.trace(), 0.0) + 1.5 * entries.norm());
}

}  // namespace

bool SetTableErrors(const Outcome& outcome, Mixture& mixture) {
  const Problem& problem = outcome.problem;
  const Rules& rules = outcome.rules;
  const Candidate& candidate = outcome.candidate;
  const Coordinates& coordinates = problem.coordinates();
  if (problem.Unknowns(1) > kLargestWholeCovariance) return false;
  std::vector<int> all(candidate.size());
  std::iota(all.begin(), all.end(), 0);
  std::vector<Part> measured = candidate.parts;
  Demand demand = DemandOf(problem, rules, candidate);
  MeasureCurvatures(problem, demand.weights, all, demand.penalty, 1e-7, measured);
  for (const Part& part : measured) {
    if (!part.curvature->factor) return false;
  }
  // The scores' own scatter gives errors that hold whatever the noise is: the sandwich.
  Matrix& squares = demand.scores;
  squares = squares.array().square().colwise() / problem.counts().array();
  // Samples that count for so little cost nothing.
  const Vector least =
      1e-5 * Total(problem.samples(), squares.colwise().sum().transpose()) / problem.count();
  const std::vector<Matrix> scatters = problem.Grams(
      std::vector(candidate.size(), measured[0].curvature->tangent.pair()), squares, least);
  demand = {};
  const std::vector<Matrix> directions = ErrorDirections(problem, rules, candidate, measured);
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = measured[k];
    Component& component = mixture.components[k];
    const Matrix user = ForUser(coordinates, directions[k]);
    Matrix covariance = TimesTranspose(user, user);
    const Cholesky& factor = *part.curvature->factor;
    const Matrix sandwich = ForUser(
        coordinates,
        ForUser(coordinates, factor.Solve(factor.Solve(scatters[k]).transpose())).transpose());
    if (outcome.overdispersed) {
      // Each error grows by as much as the scores scatter more than the noise says.
      const Matrix assumed = ForUser(
          coordinates, factor.Colour(Matrix::Identity(scatters[k].rows(), scatters[k].rows())));
      const Vector growth =
          (sandwich.diagonal().array() / (assumed.rowwise().squaredNorm().array() + 1e-300))
              .max(1.0)
              .sqrt();
      covariance = growth.asDiagonal() * covariance * growth.asDiagonal();
    }
    CoverError(std::max(SizeOfError(covariance), SizeOfError(sandwich) / part.information),
               component);
    const Vector errors = covariance.diagonal().cwiseSqrt();
    component.standard_errors.assign(errors.begin(), errors.end() - 1);
    if (coordinates.intercept) component.intercept_standard_error = errors[errors.size() - 1];
    if (errors.size() - 1 <= kLargestCovariance) component.covariance = covariance;
  }
  return true;
}

}  // namespace mixsense
