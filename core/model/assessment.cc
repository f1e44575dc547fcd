#include "core/model/assessment.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {

Vector SeenLines(const Mixture& mixture, Side side, int64_t length) {
  const Vector& counts = side == Side::kRows ? mixture.row_counts : mixture.col_counts;
  const int64_t known = std::min(LengthOf(side, mixture.shape), length);
  Vector seen = Vector::Zero(length);
  for (int64_t i = 0; i < known; ++i) seen[i] = counts.size() == 0 || counts[i] > 0 ? 1 : 0;
  return seen;
}

Matrix FillUnseen(const Matrix& values, const Vector& seen) {
  const Eigen::RowVectorXd mean =
      TransposeTimes(seen.head(values.rows()), values) / std::max(seen.sum(), 1.0);
  Matrix filled = values;
  filled.conservativeResize(seen.size(), Eigen::NoChange);
  for (Eigen::Index i = 0; i < seen.size(); ++i) {
    if (seen[i] == 0) filled.row(i) = mean;
  }
  return filled;
}

absl::StatusOr<Matrix> LinearPredictors(const Mixture& mixture, const Samples& samples) {
  Samples widened = samples;
  std::vector<FactorPair> models;
  models.reserve(mixture.components.size());
  for (const Component& component : mixture.components)
    models.push_back({component.left, component.right});
  const auto has_fan = [](const Component& each) {
    return each.noise_shape && each.noise_shape->fan && each.noise_shape->fan->feature;
  };
  if (!samples.design().is_dense() &&
      std::any_of(mixture.components.begin(), mixture.components.end(), has_fan))
    return absl::InvalidArgumentError(
        "the model's noise follows a column of a table. Give the rows of a table.");
  if (IsSparse(samples.design())) {
    widened = samples.Reshaped({std::max(samples.shape().rows, mixture.shape.rows),
                                std::max(samples.shape().cols, mixture.shape.cols)});
    const Vector rows = SeenLines(mixture, Side::kRows, widened.shape().rows);
    const Vector cols = SeenLines(mixture, Side::kColumns, widened.shape().cols);
    for (FactorPair& model : models)
      model = {FillUnseen(model.left, rows), FillUnseen(model.right, cols)};
  } else if (samples.shape() != mixture.shape) {
    return absl::InvalidArgumentError(
        absl::StrCat("the model is for ", ToString(mixture.shape), " designs, but these are ",
                     ToString(samples.shape()), ". Give designs of the model's shape."));
  }
  Matrix predictors = Measure(widened, models);
  for (Eigen::Index k = 0; k < predictors.cols(); ++k)
    predictors.col(k).array() += mixture.components[k].intercept;
  return predictors;
}

absl::StatusOr<Gate> GateOf(const Mixture& mixture, const Samples& samples) {
  const int64_t count = std::ssize(mixture.components);
  const int64_t gates = count == 0 ? 0 : std::ssize(mixture.components[0].gate);
  Gate gate{Vector(count), Matrix(gates, count)};
  Vector logits(count);
  for (int64_t k = 0; k < count; ++k) {
    const Component& component = mixture.components[k];
    if (gates > 0 && (std::ssize(component.gate) != gates ||
                      (samples.count() > 0 && samples.gate_count() != gates))) {
      return absl::InvalidArgumentError(
          absl::StrCat("the model's weights depend on ", component.gate.size(),
                       " gate(s), but these samples have ", samples.gate_count(),
                       ". Give the gates that it was fitted with."));
    }
    gate.weights[k] = component.weight;
    gate.slopes.col(k) = Vector::Map(component.gate.data(), gates);
    logits[k] = component.gate_intercept;
  }
  if (gates > 0) gate.intercepts = logits;
  return gate;
}

absl::StatusOr<Assessment> Assess(const Mixture& mixture, const Samples& samples) {
  if (!samples.has_responses()) {
    return absl::InvalidArgumentError("these samples have no responses. Give y to classify them.");
  }
  RETURN_IF_ERROR(CheckResponses(mixture.family, samples));
  ASSIGN_OR_RETURN(Gate gate, GateOf(mixture, samples));
  NoiseModel noise{&NoiseOf(mixture.family), std::move(gate), {}, mixture.outliers};
  for (const Component& component : mixture.components) {
    const std::optional<Spread> spread = noise.noise->Import(mixture, component, {});
    if (!spread || !(spread->variance > 0)) {
      return absl::FailedPreconditionError(
          "this estimate has no noise levels, so it cannot classify samples. Refine it first.");
    }
    noise.spreads.push_back(*spread);
  }
  ASSIGN_OR_RETURN(const Matrix predictors, LinearPredictors(mixture, samples));
  Assessment assessment{Observed(samples, *noise.noise), std::move(noise), -predictors};
  assessment.residuals.colwise() += assessment.observed.targets;
  return assessment;
}

}  // namespace mixsense
