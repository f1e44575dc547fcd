#include "core/model/posterior.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "core/kernels/kernels.h"
#include "core/samples/runs.h"

namespace mixsense {
namespace {

void FillLogDensities(const Matrix& residuals, const Observed& observed, const NoiseModel& noise,
                      int64_t first, int64_t count, Matrix& logs) {
  for (Eigen::Index k = 0; k < logs.cols(); ++k) {
    noise.noise->LogDensities(RunOf(observed, residuals, k, first, count), noise.spreads[k],
                              logs.col(k).segment(first, count).array());
  }
}

// Turns these rows of the responsibilities from log densities into what their name says.
void Normalize(const Observed& observed, const Gate& gate, const OutlierClass& outliers,
               int64_t first, int64_t count, Posterior& posterior) {
  auto shares = posterior.responsibilities.middleRows(first, count).array();
  auto stray = posterior.outliers.segment(first, count).array();
  auto top = posterior.log_likelihoods.segment(first, count).array();

  // First the log of each term of the density, and the largest of them.
  if (outliers.weight > 0) {
    stray = ((observed.targets.segment(first, count).array() - outliers.center) / outliers.scale)
                .square();
    stray += 1;
    TakeLogarithms(stray.data(), count);
    top = stray = std::log(outliers.weight / (std::numbers::pi * outliers.scale)) - stray;
  } else {
    stray = 0;
    top = -1e300;
  }
  const bool gated = gate.slopes.rows() > 0;
  if (gated) shares += gate.LogChances(observed.gates.middleRows(first, count)).array();
  for (Eigen::Index k = 0; k < shares.cols(); ++k) {
    if (!gated) shares.col(k) += std::log(std::max(gate.weights[k], 1e-300));
    top = top.max(shares.col(k));
  }

  if (outliers.weight > 0) {
    stray -= top;
    Exponentiate(stray.data(), count);
  }
  Array total = stray;
  for (Eigen::Index k = 0; k < shares.cols(); ++k) {
    shares.col(k) -= top;
    Exponentiate(shares.col(k).data(), count);
    total += shares.col(k);
  }
  const Array inverse = total.inverse();
  stray *= inverse;
  for (Eigen::Index k = 0; k < shares.cols(); ++k) shares.col(k) *= inverse;
  TakeLogarithms(total.data(), count);
  top += total;
}

Posterior PosteriorOfSingles(Matrix logs, const Observed& observed, const Gate& gate,
                             const OutlierClass& outliers) {
  const int64_t rows = logs.rows();
  Posterior posterior{std::move(logs), Vector(rows), Vector(rows)};
  ForEachRun(rows, gate.weights.size(), [&](int64_t first, int64_t count) {
    Normalize(observed, gate, outliers, first, count, posterior);
  });
  return posterior;
}

// `chances`, if not null, gets what ChancesOfGroups returns.
Posterior PosteriorOfGroups(Matrix logs, const Observed& observed, const NoiseModel& noise,
                            Matrix* chances) {
  const Grouping& grouping = observed.grouping;
  const double inliers = noise.gate.weights.sum();
  Matrix belonging(logs.rows(), logs.cols());  // The chance of not being an outlier.
  for (Eigen::Index k = 0; k < logs.cols() && noise.outliers.weight > 0; ++k) {
    const Posterior given =
        PosteriorOfSingles(logs.col(k), observed, {Vector::Constant(1, inliers)}, noise.outliers);
    logs.col(k) = given.log_likelihoods;
    belonging.col(k) = given.responsibilities;
  }
  // Each member brings its share of the group's log chance.
  const Matrix priors = noise.gate.LogChances(observed.gates).array() - std::log(inliers);
  Matrix shares = grouping.SumByGroup(grouping.members().asDiagonal() *
                                      Matrix(grouping.relative_weights().asDiagonal() * logs +
                                             grouping.shares().asDiagonal() * priors));
  const Vector top = shares.rowwise().maxCoeff();
  shares.colwise() -= top;
  Exponentiate(shares.data(), shares.size());
  const Array total = shares.rowwise().sum();
  shares.array().colwise() /= total;

  Posterior posterior{grouping.ToMembers(shares), Vector::Zero(logs.rows()),
                      grouping.ToMembers(top + total.log().matrix())};
  posterior.log_likelihoods.array() *= grouping.shares().array();
  if (chances != nullptr) *chances = posterior.responsibilities;
  if (noise.outliers.weight > 0) {
    posterior.outliers = RowDots(posterior.responsibilities, (1 - belonging.array()).matrix());
    posterior.responsibilities.array() *= belonging.array();
  }
  return posterior;
}

Matrix LogDensities(const Matrix& residuals, const Observed& observed, const NoiseModel& noise) {
  Matrix logs(residuals.rows(), residuals.cols());
  ForEachRun(logs.rows(), logs.cols(), [&](int64_t first, int64_t count) {
    FillLogDensities(residuals, observed, noise, first, count, logs);
  });
  return logs;
}

}  // namespace

Vector NoiseModel::Variances() const {
  Vector variances(spreads.size());
  for (Eigen::Index k = 0; k < variances.size(); ++k) variances[k] = spreads[k].variance;
  return variances;
}

Posterior ComputePosterior(const Matrix& residuals, const Observed& observed,
                           const NoiseModel& noise) {
  if (!observed.grouping.empty()) {
    return PosteriorOfGroups(LogDensities(residuals, observed, noise), observed, noise, nullptr);
  }
  const int64_t rows = residuals.rows();
  Posterior posterior{Matrix(rows, residuals.cols()), Vector(rows), Vector(rows)};
  ForEachRun(rows, residuals.cols(), [&](int64_t first, int64_t count) {
    FillLogDensities(residuals, observed, noise, first, count, posterior.responsibilities);
    Normalize(observed, noise.gate, noise.outliers, first, count, posterior);
  });
  return posterior;
}

Matrix ChancesOfGroups(const Matrix& residuals, const Observed& observed, const NoiseModel& noise) {
  Matrix chances;
  if (!observed.grouping.empty()) {
    PosteriorOfGroups(LogDensities(residuals, observed, noise), observed, noise, &chances);
    return chances;
  }
  const Posterior posterior = ComputePosterior(residuals, observed, noise);
  chances = noise.gate.LogChances(observed.gates).array().exp() / noise.gate.weights.sum();
  return posterior.responsibilities + posterior.outliers.asDiagonal() * chances;
}

Derivatives Differentiate(const Matrix& residuals, const Observed& observed,
                          const NoiseModel& noise) {
  Derivatives found{Matrix(residuals.rows(), residuals.cols()),
                    Matrix(residuals.rows(), residuals.cols())};
  ForEachRun(residuals.rows(), residuals.cols(), [&](int64_t first, int64_t count) {
    for (Eigen::Index k = 0; k < residuals.cols(); ++k) {
      noise.noise->Differentiate(RunOf(observed, residuals, k, first, count), noise.spreads[k],
                                 found.slopes.col(k).segment(first, count).array(),
                                 found.curvatures.col(k).segment(first, count).array());
    }
  });
  return found;
}

}  // namespace mixsense
