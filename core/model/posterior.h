// Which component each sample came from, given its residuals.
#ifndef CORE_MODEL_POSTERIOR_H_
#define CORE_MODEL_POSTERIOR_H_

#include "core/algebra/matrix.h"
#include "core/model/mixture.h"

namespace mixsense {

// All of a mixture but its matrices and intercepts.
struct NoiseModel {
  Vector weights;
  Vector variances;
  OutlierClass outliers;
};

struct Posterior {
  Matrix responsibilities;  // N x K
  Vector outliers;          // N: the outlier class's share.
  Vector log_likelihoods;   // N
};

// `residuals` is N x K.
Posterior ComputePosterior(const Matrix& residuals, const Vector& responses,
                           const NoiseModel& noise);

}  // namespace mixsense

#endif  // CORE_MODEL_POSTERIOR_H_
