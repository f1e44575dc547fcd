// Which component each sample came from, given its residuals.
#ifndef CORE_MODEL_POSTERIOR_H_
#define CORE_MODEL_POSTERIOR_H_

#include "core/algebra/matrix.h"
#include "core/model/gate.h"
#include "core/model/noise/noise.h"

namespace mixsense {

// All of a mixture but its matrices and intercepts.
struct NoiseModel {
  const Noise* noise;
  Gate gate;
  std::vector<Spread> spreads;
  OutlierClass outliers;

  Vector Variances() const;
};

struct Posterior {
  Matrix responsibilities;  // N x K
  Vector outliers;          // N: the outlier class's share.
  Vector log_likelihoods;   // N
};

// `residuals` is N x K. A group comes from one component, which its members' densities choose
// together, each to the power of its relative weight; the members share its log-likelihood evenly.
// Being an outlier is each sample's own affair.
Posterior ComputePosterior(const Matrix& residuals, const Observed& observed,
                           const NoiseModel& noise);

// N x K: the chance that a sample's group is of each component, whether or not the sample itself is
// an outlier.
Matrix ChancesOfGroups(const Matrix& residuals, const Observed& observed, const NoiseModel& noise);

// N x K, as Noise::Differentiate gives them.
struct Derivatives {
  Matrix slopes;
  Matrix curvatures;
};
Derivatives Differentiate(const Matrix& residuals, const Observed& observed,
                          const NoiseModel& noise);

}  // namespace mixsense

#endif  // CORE_MODEL_POSTERIOR_H_
