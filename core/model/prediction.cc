#include "core/model/prediction.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/posterior.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {

absl::StatusOr<Prediction> Predict(const Mixture& mixture, const Samples& samples) {
  if (samples.shape() != mixture.shape) {
    return absl::InvalidArgumentError(
        absl::StrCat("the model is for ", ToString(mixture.shape), " designs, but these are ",
                     ToString(samples.shape()), ". Give designs of the model's shape."));
  }
  const auto count = static_cast<Eigen::Index>(mixture.components.size());
  Matrix models(mixture.shape.size(), count);
  for (Eigen::Index k = 0; k < count; ++k) models.col(k) = Flatten(mixture.components[k].Dense());
  Prediction prediction{Measure(samples, models, Precision::kDouble),
                        Vector::Zero(samples.count())};
  double total_weight = 0;
  for (Eigen::Index k = 0; k < count; ++k) {
    const Component& component = mixture.components[k];
    prediction.by_component.col(k).array() += component.intercept;
    prediction.mean += component.weight * prediction.by_component.col(k);
    total_weight += component.weight;
  }
  // The outlier class has no mean, so the components share its weight.
  if (total_weight > 0) prediction.mean /= total_weight;
  return prediction;
}

absl::StatusOr<Classification> Classify(const Mixture& mixture, const Samples& samples) {
  if (!samples.has_responses()) {
    return absl::InvalidArgumentError("these samples have no responses. Give y to classify them.");
  }
  const auto count = static_cast<Eigen::Index>(mixture.components.size());
  NoiseModel noise{Vector(count), Vector(count), mixture.outliers};
  for (Eigen::Index k = 0; k < count; ++k) {
    const Component& component = mixture.components[k];
    const double noise_sd = component.noise_sd.value_or(0);
    if (!(noise_sd > 0)) {
      return absl::FailedPreconditionError(
          "this estimate has no noise levels, so it cannot classify samples. Refine it first.");
    }
    noise.weights[k] = component.weight;
    noise.variances[k] = noise_sd * noise_sd;
  }
  ASSIGN_OR_RETURN(Prediction prediction, Predict(mixture, samples));
  const Vector responses = Responses(samples);
  Matrix residuals = (-prediction.by_component).colwise() + responses;
  Posterior posterior = ComputePosterior(residuals, responses, noise);
  return Classification{std::move(posterior.responsibilities), std::move(residuals),
                        std::move(posterior.log_likelihoods)};
}

}  // namespace mixsense
