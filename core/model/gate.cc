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

// The step for [slopes; intercepts] of the multinomial regression of `shares` on [gates 1].
Matrix NewtonStep(const Samples& samples, const Matrix& gates, const Matrix& shares,
                  const Gate& gate) {
  const Eigen::Index size = gates.cols() + 1;
  const Eigen::Index count = shares.cols();
  const Matrix features = Beside(gates, Vector::Ones(gates.rows()));
  const Matrix chances = gate.LogChances(gates).array().exp() / gate.weights.sum();
  const Matrix expected = shares.rowwise().sum().asDiagonal() * chances;
  Matrix curvature(size * count, size * count);
  for (Eigen::Index k = 0; k < count; ++k) {
    for (Eigen::Index j = k; j < count; ++j) {
      const Vector weights = expected.col(k).array() * ((j == k ? 1 : 0) - chances.col(j).array());
      curvature.block(j * size, k * size, size, size) =
          curvature.block(k * size, j * size, size, size) =
              TransposeTimes(features, weights.asDiagonal() * features);
    }
  }
  curvature = Total(samples, std::move(curvature));
  Matrix gradient = Total(samples, TransposeTimes(features, shares - expected));
  gradient.topRows(size - 1) -= kVaguePrecision * gate.slopes;
  curvature.diagonal().array() += kVaguePrecision + 1e-9 * curvature.diagonal().maxCoeff();
  const std::optional<Cholesky> factor = Cholesky::Of(std::move(curvature));
  if (!factor) return Matrix::Zero(size, count);
  const Matrix step = factor->Solve(gradient.reshaped()).reshaped(size, count);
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

}  // namespace mixsense
