#include "core/model/prediction.h"

#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "core/model/posterior.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {

namespace {

absl::StatusOr<NoiseModel> NoiseModelOf(const Mixture& mixture) {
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
  return noise;
}

// Replaces the means of the samples whose groups have members in `known`.
absl::Status UseKnownMembers(const Mixture& mixture, const Samples& samples, const Samples& known,
                             Prediction& prediction) {
  if (!known.has_groups() || !samples.has_groups()) {
    return absl::InvalidArgumentError(
        "known samples help only the other members of their groups. Give groups for both the known "
        "samples and those to predict.");
  }
  ASSIGN_OR_RETURN(const Classification classified, Classify(mixture, known));
  const Matrix chances = ChancesOfGroups(classified.residuals, Responses(known),
                                         *NoiseModelOf(mixture), Grouping(known));
  absl::flat_hash_map<int64_t, int64_t> members;  // One for each group.
  int64_t position = 0;
  for (const SampleBlock& block : known.blocks()) {
    for (int64_t i = 0; i < block.count; ++i, ++position) {
      if (block.group(i) != kNoGroup && block.weight(i) > 0) members[block.group(i)] = position;
    }
  }
  position = 0;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i, ++position) {
      const auto member = members.find(block.group(i));
      if (member == members.end()) continue;
      prediction.mean[position] =
          prediction.by_component.row(position).dot(chances.row(member->second));
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Prediction> Predict(const Mixture& mixture, const Samples& samples,
                                   const Samples& known) {
  if (samples.shape() != mixture.shape) {
    return absl::InvalidArgumentError(
        absl::StrCat("the model is for ", ToString(mixture.shape), " designs, but these are ",
                     ToString(samples.shape()), ". Give designs of the model's shape."));
  }
  const auto count = static_cast<Eigen::Index>(mixture.components.size());
  std::vector<FactorPair> models;
  models.reserve(count);
  for (const Component& component : mixture.components) {
    models.push_back({component.left, component.right});
  }
  Prediction prediction{Measure(samples, models), Vector::Zero(samples.held().count())};
  double total_weight = 0;
  for (Eigen::Index k = 0; k < count; ++k) {
    const Component& component = mixture.components[k];
    prediction.by_component.col(k).array() += component.intercept;
    prediction.mean += component.weight * prediction.by_component.col(k);
    total_weight += component.weight;
  }
  // The outlier class has no mean, so the components share its weight.
  if (total_weight > 0) prediction.mean /= total_weight;
  if (known.count() > 0) RETURN_IF_ERROR(UseKnownMembers(mixture, samples, known, prediction));
  return prediction;
}

absl::StatusOr<Classification> Classify(const Mixture& mixture, const Samples& samples) {
  if (!samples.has_responses()) {
    return absl::InvalidArgumentError("these samples have no responses. Give y to classify them.");
  }
  ASSIGN_OR_RETURN(const NoiseModel noise, NoiseModelOf(mixture));
  ASSIGN_OR_RETURN(Prediction prediction, Predict(mixture, samples));
  const Vector responses = Responses(samples);
  Matrix residuals = (-prediction.by_component).colwise() + responses;
  Posterior posterior = ComputePosterior(residuals, responses, noise, Grouping(samples));
  return Classification{std::move(posterior.responsibilities), std::move(residuals),
                        std::move(posterior.log_likelihoods)};
}

}  // namespace mixsense
