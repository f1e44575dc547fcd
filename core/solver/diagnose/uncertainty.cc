#include "core/solver/diagnose/uncertainty.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "core/algebra/random.h"
#include "core/solver/diagnose/thin_lines.h"
#include "core/solver/em.h"
#include "core/solver/step/normal_equations.h"

namespace mixsense {
namespace {

// Up to this size a covariance is used whole; beyond, its trace is read from random probes.
constexpr Eigen::Index kLargestWholeCovariance = 1500;
constexpr Eigen::Index kProbes = 24;
// Stands for the relative error of a zero matrix, since JSON has no infinity.
constexpr double kLargestRelativeError = 1e6;

// The information in the samples about all parameters of a mixture of vectors, by Louis's formula:
// what known labels would give, less the covariance of the score under the posterior. Part k has
// its coefficients, then the logarithms of its noise level and weight; its score is
// (f residual / variance, residual^2 / variance - 1, 1).
Matrix ObservedInformation(const Problem& problem, const Rules& rules, const Candidate& candidate) {
  const Tangent tangent(candidate.parts[0].matrix);
  const Eigen::Index size = tangent.size();
  const Eigen::Index block = size + 2;
  const int count = candidate.size();
  const Matrix& shares = candidate.posterior.responsibilities;
  Vector precisions(count);
  for (int k = 0; k < count; ++k) precisions[k] = 1 / candidate.parts[k].variance;
  const Matrix slopes = candidate.residuals * precisions.asDiagonal();
  const Matrix spreads = slopes.cwiseProduct(candidate.residuals).array() - 1;

  Matrix information = Matrix::Zero(count * block, count * block);
  for (int k = 0; k < count; ++k) {
    const Vector own = shares.col(k).cwiseProduct(problem.weights());
    // Column j: the posterior covariance of belonging to k and to j, with its sign turned.
    Matrix doubt = own.asDiagonal() * shares;
    doubt.col(k) -= own;
    doubt = (doubt.array().abs() < 1e-5).select(0.0, doubt);
    const Matrix by_slope = slopes.col(k).asDiagonal() * doubt;
    Matrix gram_weights = by_slope.cwiseProduct(slopes);
    gram_weights.col(k) += (own.array() < 1e-7).select(0.0, own * precisions[k]).matrix();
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
      const double weight_k = candidate.parts[k].weight;
      Matrix corner(2, 2);
      corner << by_spread.dot(spreads.col(j)), by_spread.sum(), doubt.col(j).dot(spreads.col(j)),
          doubt.col(j).sum();
      corner = Total(problem.samples(), std::move(corner));
      if (j == k) corner(0, 0) += 2 * candidate.parts[k].mass;
      // Without an outlier class only the weights' ratios count; the constant fixes their scale.
      corner(1, 1) += problem.mass() * (weight_k * ((j == k ? 1 : 0) - candidate.parts[j].weight) +
                                        (candidate.outliers.weight > 0 ? 0 : 1));
      information.block<2, 2>(k * block + size, j * block + size) = corner;
    }
    information.diagonal().segment(k * block, size - 1).array() += rules.ridge * precisions[k];
  }
  for (int k = 0; k < count && !problem.coordinates().intercept; ++k) {
    const Eigen::Index at = k * block + size - 1;
    information.row(at).setZero();
    information.col(at).setZero();
    information(at, at) = 1;
  }
  return information;
}

// What a part's errors have beyond the noise's share, as a factor on their variance.
double Inflation(const Problem& problem, const Part& part) {
  const double unknowns = problem.Unknowns(part.matrix.rank());
  // Rounding errors do not average out as noise does.
  if (part.variance <= problem.coordinates().rounding_variance) {
    return std::max(part.mass / unknowns, 1.0);
  }
  return 1 + part.last_gain / unknowns;
}

// For each part, columns D of changes along its curvature's tangent whose covariance is D D'.
std::vector<Matrix> ErrorDirections(const Problem& problem, const Rules& rules,
                                    const Candidate& candidate) {
  const Eigen::Index first_size = candidate.parts[0].curvature->tangent.size();
  const Eigen::Index joint_size = candidate.size() * (first_size + 2);
  std::optional<Cholesky> joint;
  // Groups leave little doubt about labels, and Louis's formula would need their own scores.
  if (problem.is_vector() && problem.grouping().empty() && candidate.size() > 1 &&
      joint_size <= kLargestWholeCovariance) {
    joint = Cholesky::Of(ObservedInformation(problem, rules, candidate));
  }
  const Matrix all = joint ? joint->Colour(Matrix::Identity(joint_size, joint_size)) : Matrix();
  std::vector<Matrix> directions;
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    const Eigen::Index size = part.curvature->tangent.size();
    if (joint) {
      directions.emplace_back(all.middleRows(k * (size + 2), size));
    } else {
      const bool whole = size <= (problem.is_vector() ? kLargestWholeCovariance : 4 * kProbes);
      const Matrix probes = whole ? Matrix(Matrix::Identity(size, size))
                                  : Matrix(Random(0).Normal(size, kProbes) / std::sqrt(kProbes));
      // The curvature may be that of a subsample on which the part was exact already.
      directions.emplace_back(
          part.curvature->Colour(probes) *
          std::sqrt(part.variance / part.information * part.curvature->mass / part.mass));
    }
    const double unknowns = problem.Unknowns(part.matrix.rank());
    double inflation = Inflation(problem, part);
    // A table's variance is the maximum-likelihood one, which is too small by this factor.
    if (problem.is_vector() && rules.ridge == 0) {
      inflation *= part.mass / std::max(part.mass - unknowns, 0.1);
    }

    directions.back() *= std::sqrt(inflation);
  }
  return directions;
}

double SquaredNormForUser(const Coordinates& coordinates, const FactorPair& change) {
  const Matrix left = coordinates.response_scale * coordinates.rows.Outward(change.left);
  const Matrix right = coordinates.cols.Outward(change.right);
  return TransposeTimes(left, left).cwiseProduct(TransposeTimes(right, right)).sum();
}

double UnfittedSquares(const Part& part, const Component& component) {
  if (part.unfitted == 0) return 0;
  return part.unfitted / part.matrix.values.squaredNorm() * std::pow(component.Norm(), 2);
}

// For designs u v'. A thin row may be wrong by its own size and by that of a usual row.
void SetOuterError(const Problem& problem, const Rules& rules, const Candidate& candidate, int k,
                   Component& component) {
  const Part& part = candidate.parts[k];
  const NormalEquations equations(
      problem, part, candidate.posterior.responsibilities.col(k).cwiseProduct(problem.weights()),
      rules.ridge);
  // Each draw is a sum over all unknowns, so one is enough where those are many.
  const int draws = 1 + static_cast<int>(200 / problem.Unknowns(part.matrix.rank()));
  Random random(0);
  double total = 0;
  for (int draw = 0; draw < draws; ++draw) {
    total += SquaredNormForUser(problem.coordinates(), equations.DrawError(random).change) / draws;
  }
  total *= part.variance / part.information * Inflation(problem, part);
  const Vector bias = (equations.pulls() + rules.ridge * part.matrix.values) / part.mass;
  total += SquaredNormForUser(problem.coordinates(),
                              {part.matrix.left * bias.asDiagonal(), part.matrix.right});
  const ThinLines thin = FindThinLines(problem, candidate, k);
  const Vector sizes = component.left.colwise().norm();
  total += thin.share * std::pow(component.Norm(), 2) +
           (component.left(thin.rows, Eigen::all) * sizes.asDiagonal()).squaredNorm() +
           (component.right(thin.cols, Eigen::all) * sizes.asDiagonal()).squaredNorm();
  CoverError(std::sqrt(total + UnfittedSquares(part, component)), component);
}

void SetErrors(const Problem& problem, const Part& part, const Matrix& directions,
               Component& component) {
  const Coordinates& coordinates = problem.coordinates();
  const double scale = coordinates.response_scale;
  double total = 0;
  double of_intercept = 0;
  Vector of_entries = Vector::Zero(problem.is_vector() ? problem.samples().shape().size() : 0);
  for (Eigen::Index j = 0; j < directions.cols(); ++j) {
    const FactorPair change = part.curvature->tangent.Expand(directions.col(j));
    total += SquaredNormForUser(coordinates, change);
    if (!problem.is_vector()) continue;
    const Matrix entries = scale * TimesTranspose(coordinates.rows.Outward(change.left),
                                                  coordinates.cols.Outward(change.right));
    of_entries += entries.reshaped().cwiseAbs2();
    if (!coordinates.intercept) continue;
    of_intercept += std::pow(scale * directions(directions.rows() - 1, j) -
                                 entries.cwiseProduct(coordinates.center).sum(),
                             2);
  }
  CoverError(std::sqrt(total + UnfittedSquares(part, component)), component);
  if (!problem.is_vector()) return;
  of_entries = of_entries.cwiseSqrt();
  component.standard_errors.assign(of_entries.begin(), of_entries.end());
  if (coordinates.intercept) component.intercept_standard_error = std::sqrt(of_intercept);
}

}  // namespace

void CoverError(double error, Component& component) {
  const double relative = error / component.Norm();
  component.relative_error =
      std::max(component.relative_error.value_or(0),
               relative < kLargestRelativeError ? relative : kLargestRelativeError);
}

Mixture WithUncertainty(const Problem& problem, const Rules& rules, Candidate candidate) {
  Mixture mixture = ToMixture(problem, candidate);
  if (!problem.is_dense()) {
    for (int k = 0; k < candidate.size(); ++k)
      SetOuterError(problem, rules, candidate, k, mixture.components[k]);
    return mixture;
  }
  std::vector<int> unmeasured;
  for (int k = 0; k < candidate.size(); ++k) {
    const Part& part = candidate.parts[k];
    if ((problem.is_vector() && candidate.size() == 1) || part.curvature == nullptr ||
        part.curvature->tangent.AngleTo(Tangent(part.matrix)) > 0.3) {
      unmeasured.push_back(k);
    }
  }
  MeasureCurvatures(problem, WeightedResponsibilities(problem, candidate), unmeasured, rules.ridge,
                    candidate.parts);
  const std::vector<Matrix> directions = ErrorDirections(problem, rules, candidate);
  for (int k = 0; k < candidate.size(); ++k) {
    SetErrors(problem, candidate.parts[k], directions[k], mixture.components[k]);
  }
  return mixture;
}

}  // namespace mixsense
