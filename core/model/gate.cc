#include "core/model/gate.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/algebra/cholesky.h"
#include "core/model/prior.h"
#include "core/samples/team.h"

namespace mixsense {
namespace {

// Newton's step overshoots where the chances are near 0 or 1, so it may change a logit by this
// much.
constexpr double kLongestGateStep = 1.5;

// Of the multinomial regression on [gates 1], with [slopes; intercept] for each component in turn.
std::optional<Cholesky> CurvatureOf(const Samples& samples, const Matrix& features,
                                    const Vector& votes, const Matrix& chances) {
  const Eigen::Index size = features.cols();
  const Eigen::Index count = chances.cols();
  Matrix curvature(size * count, size * count);
  for (Eigen::Index k = 0; k < count; ++k) {
    for (Eigen::Index j = k; j < count; ++j) {
      const Vector weights =
          votes.array() * chances.col(k).array() * ((j == k ? 1 : 0) - chances.col(j).array());
      curvature.block(j * size, k * size, size, size) =
          curvature.block(k * size, j * size, size, size) =
              TransposeTimes(features, weights.asDiagonal() * features);
    }
  }
  curvature = Total(samples, std::move(curvature));
  curvature.diagonal().array() += kVaguePrecision + 1e-9 * curvature.diagonal().maxCoeff();
  return Cholesky::Of(std::move(curvature));
}

Matrix NewtonStep(const Samples& samples, const Matrix& gates, const Matrix& shares,
                  const Gate& gate) {
  const Matrix features = Beside(gates, Vector::Ones(gates.rows()));
  const Matrix chances = gate.LogChances(gates).array().exp() / gate.weights.sum();
  const Vector votes = shares.rowwise().sum();
  Matrix gradient = Total(samples, TransposeTimes(features, shares - votes.asDiagonal() * chances));
  gradient.topRows(gates.cols()) -= kVaguePrecision * gate.slopes;
  const std::optional<Cholesky> factor = CurvatureOf(samples, features, votes, chances);
  if (!factor) return Matrix::Zero(features.cols(), shares.cols());
  const Matrix step = factor->Solve(gradient.reshaped()).reshaped(features.cols(), shares.cols());
  return step / std::max(1.0, step.colwise().norm().maxCoeff() / kLongestGateStep);
}

}  // namespace

Matrix Gate::LogChances(const MatrixView& gates) const {
  if (slopes.rows() == 0)
    return weights.cwiseMax(1e-300).array().log().transpose().replicate(gates.rows(), 1);
  Matrix chances = Times(gates, slopes).rowwise() + intercepts.transpose();
  chances.colwise() -= Vector(chances.rowwise().maxCoeff());
  Matrix terms = chances;
  Exponentiate(terms.data(), terms.size());
  Vector totals = terms.rowwise().sum() / weights.sum();
  TakeLogarithms(totals.data(), totals.size());
  return chances.colwise() - totals;
}

Vector Votes(const Vector& weights, const Grouping& grouping) {
  return grouping.empty() ? weights : Vector(weights.cwiseProduct(grouping.shares()));
}

Gate FitGate(const Samples& samples, const Matrix& gates, const Vector& votes,
             const Matrix& responsibilities, Gate gate) {
  const double total = gate.weights.sum();
  if (gates.cols() > 0 && gate.weights.size() > 1) {
    const Matrix step = NewtonStep(samples, gates, votes.asDiagonal() * responsibilities, gate);
    gate.slopes += step.topRows(gates.cols());
    gate.intercepts += step.row(gates.cols()).transpose();
  }
  gate.weights = Total(samples, TransposeTimes(responsibilities, votes)).cwiseMax(1e-9);
  gate.weights *= total / gate.weights.sum();
  return gate;
}

// Only differences between components matter. A constant gate has no slope to speak of.
bool SeparatesComponents(const Samples& samples, const Matrix& gates, const Vector& votes,
                         const Gate& gate) {
  const Eigen::Index size = gates.cols() + 1;
  const Eigen::Index count = gate.weights.size();
  if (size == 1 || count == 1) return false;
  const std::optional<Cholesky> factor =
      CurvatureOf(samples, Beside(gates, Vector::Ones(gates.rows())), votes,
                  gate.LogChances(gates).array().exp() / gate.weights.sum());
  if (!factor) return true;
  for (Eigen::Index k = 1; k < count; ++k) {
    for (Eigen::Index j = 0; j < gates.cols(); ++j) {
      const Vector difference =
          Vector::Unit(size * count, k * size + j) - Vector::Unit(size * count, j);
      if (std::abs(gate.slopes(j, k) - gate.slopes(j, 0)) > 1 &&
          difference.dot(factor->Solve(difference).col(0)) > kUnboundedVariance)
        return true;
    }
  }
  return false;
}

}  // namespace mixsense
