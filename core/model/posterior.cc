#include "core/model/posterior.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "core/kernels/kernels.h"
#include "core/samples/map_merge.h"

namespace mixsense {
namespace {

// Fills the rows [first, first + count), few enough to stay in the cache between the steps.
void FillPosterior(const Matrix& residuals, const Vector& responses, const NoiseModel& noise,
                   int64_t first, int64_t count, Posterior& posterior) {
  auto shares = posterior.responsibilities.middleRows(first, count).array();
  auto stray = posterior.outliers.segment(first, count).array();
  auto top = posterior.log_likelihoods.segment(first, count).array();
  const OutlierClass& outliers = noise.outliers;

  // First the log of each term of the density, and the largest of them.
  if (outliers.weight > 0) {
    stray = ((responses.segment(first, count).array() - outliers.center) / outliers.scale).square();
    stray += 1;
    TakeLogarithms(stray.data(), count);
    top = stray = std::log(outliers.weight / (std::numbers::pi * outliers.scale)) - stray;
  } else {
    stray = 0;
    top = -1e300;
  }
  for (Eigen::Index k = 0; k < shares.cols(); ++k) {
    const double peak = std::log(std::max(noise.weights[k], 1e-300)) -
                        0.5 * std::log(2 * std::numbers::pi * noise.variances[k]);
    shares.col(k) =
        peak - residuals.col(k).segment(first, count).array().square() * (0.5 / noise.variances[k]);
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

// `chances`, if not null, gets what ChancesOfGroups returns.
Posterior PosteriorOfGroups(const Matrix& residuals, const Vector& responses,
                            const NoiseModel& noise, const Grouping& grouping, Matrix* chances) {
  const double inliers = noise.weights.sum();
  Matrix densities(residuals.rows(), residuals.cols());  // Their logarithms.
  Matrix belonging(residuals.rows(), residuals.cols());  // The chance of not being an outlier.
  for (Eigen::Index k = 0; k < residuals.cols(); ++k) {
    const NoiseModel alone{Vector::Constant(1, inliers), noise.variances.segment(k, 1),
                           noise.outliers};
    const Posterior given = ComputePosterior(residuals.col(k), responses, alone, {});
    densities.col(k) = given.log_likelihoods.cwiseProduct(grouping.relative_weights());
    belonging.col(k) = given.responsibilities;
  }
  Matrix shares = grouping.SumByGroup(densities);
  shares.rowwise() += (noise.weights / inliers).cwiseMax(1e-300).array().log().matrix().transpose();
  const Vector top = shares.rowwise().maxCoeff();
  shares.colwise() -= top;
  Exponentiate(shares.data(), shares.size());
  const Array total = shares.rowwise().sum();
  shares.array().colwise() /= total;

  Posterior posterior{grouping.ToMembers(shares), Vector::Zero(residuals.rows()),
                      grouping.ToMembers(top + total.log().matrix())};
  posterior.log_likelihoods.array() *= grouping.shares().array();
  if (chances != nullptr) *chances = posterior.responsibilities;
  if (noise.outliers.weight > 0) {
    posterior.outliers = RowDots(posterior.responsibilities, (1 - belonging.array()).matrix());
    posterior.responsibilities.array() *= belonging.array();
  }
  return posterior;
}

}  // namespace

Posterior ComputePosterior(const Matrix& residuals, const Vector& responses,
                           const NoiseModel& noise, const Grouping& grouping) {
  if (!grouping.empty()) return PosteriorOfGroups(residuals, responses, noise, grouping, nullptr);
  constexpr int64_t kRows = 512;
  const int64_t count = residuals.rows();
  Posterior posterior{Matrix(count, residuals.cols()), Vector(count), Vector(count)};
  const int64_t parts = CountParts(count, {.per_sample = 50 * (residuals.cols() + 1)});
  ParallelFor(parts, [&](int64_t part) {
    const int64_t end = (part + 1) * count / parts;
    for (int64_t first = part * count / parts; first < end; first += kRows) {
      FillPosterior(residuals, responses, noise, first, std::min(kRows, end - first), posterior);
    }
  });
  return posterior;
}

Matrix ChancesOfGroups(const Matrix& residuals, const Vector& responses, const NoiseModel& noise,
                       const Grouping& grouping) {
  if (grouping.empty()) {
    const Posterior posterior = ComputePosterior(residuals, responses, noise, grouping);
    return posterior.responsibilities +
           TimesTranspose(posterior.outliers, noise.weights / noise.weights.sum());
  }
  Matrix chances;
  PosteriorOfGroups(residuals, responses, noise, grouping, &chances);
  return chances;
}

}  // namespace mixsense
