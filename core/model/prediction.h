// Applying a mixture to samples. Each function makes one pass in float64, and returns
// InvalidArgument if the samples have another shape than the mixture. Only entries may lie beyond
// it: their rows and columns are unseen ones.
#ifndef CORE_MODEL_PREDICTION_H_
#define CORE_MODEL_PREDICTION_H_

#include <Eigen/Core>
#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "core/model/mixture.h"
#include "core/samples/samples.h"

namespace mixsense {

struct Prediction {
  Eigen::MatrixXd by_component;  // N x K: the mean of y in each component.
  Eigen::VectorXd mean;          // N: their mean under the components' chances.
  // N: the standard deviation of y around that mean. Empty for a provisional estimate.
  Eigen::VectorXd sd = {};
  // The positions, rising, of the entries whose row or column the mixture had no sample of.
  std::vector<int64_t> unseen = {};
};

// Needs no responses. A component's chance is its weight, unless the sample's group also has
// members in `known`, samples with responses: then it is the posterior that those give.
absl::StatusOr<Prediction> Predict(const Mixture& mixture, const Samples& samples,
                                   const Samples& known = {});

struct Classification {
  // N x K posterior probabilities. What a row lacks of 1 belongs to the outlier class. Without
  // that class, the rows of a group are the same.
  Eigen::MatrixXd responsibilities;
  Eigen::MatrixXd residuals;        // N x K: y_i minus component k's prediction.
  Eigen::VectorXd log_likelihoods;  // N, without the samples' weights. A group's is shared evenly.
};

// Needs responses, and noise levels: FailedPrecondition for a provisional estimate.
absl::StatusOr<Classification> Classify(const Mixture& mixture, const Samples& samples);

}  // namespace mixsense

#endif  // CORE_MODEL_PREDICTION_H_
