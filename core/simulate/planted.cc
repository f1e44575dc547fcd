#include "core/simulate/planted.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/algebra/decompositions.h"
#include "core/algebra/random.h"
#include "core/samples/map_merge.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

absl::Status ValidatePlanted(const PlantedOptions& options) {
  RETURN_IF_ERROR(ValidateShape(options.shape));
  RETURN_IF_ERROR(ValidateStructure(options.shape, options.components, options.ranks));
  if (options.ranks.empty()) return absl::InvalidArgumentError("no rank is given. Give one.");
  if (!options.weights.empty())
    RETURN_IF_ERROR(ValidateComponentWeights(options.components, options.weights));
  if (!(options.noise_sd >= 0) || !std::isfinite(options.noise_sd)) {
    return absl::InvalidArgumentError(
        absl::StrCat("the noise level ", options.noise_sd, " is impossible. Give 0 or more."));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Mixture> PlantMixture(const PlantedOptions& options) {
  RETURN_IF_ERROR(ValidatePlanted(options));
  std::vector<double> weights = options.weights;
  weights.resize(options.components, 1.0);
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  // Samples use the streams from 0 up, so the same seed may serve both.
  Random random(options.seed, ~uint64_t{0});
  Mixture mixture;
  mixture.shape = options.shape;
  for (int k = 0; k < options.components; ++k) {
    const int rank = options.ranks[options.ranks.size() == 1 ? 0 : k];
    Component& component = mixture.components.emplace_back();
    component.id = k + 1;
    component.left = Orthonormalize(random.Normal(options.shape.rows, rank));
    component.right = Orthonormalize(random.Normal(options.shape.cols, rank));
    component.weight = weights[k] / total;
    component.noise_sd = options.noise_sd;
  }
  return mixture;
}

LabelledSamples DrawSamples(const Mixture& truth, int64_t begin, int64_t count, uint64_t seed) {
  const int64_t width = truth.shape.size();
  std::vector<Vector> models;
  models.reserve(truth.components.size());
  for (const Component& component : truth.components) models.push_back(Flatten(component.Dense()));
  std::vector<float> designs(count * width);
  std::vector<double> responses(count);
  std::vector<int64_t> labels(count);
  const int64_t parts = CountParts(count, {.per_sample = 50 * width});
  ParallelFor(parts, [&](int64_t part) {
    for (int64_t i = part * count / parts; i < (part + 1) * count / parts; ++i) {
      Random random(seed, begin + i);
      size_t label = 0;
      for (double left = random.Uniform(); label + 1 < models.size(); ++label) {
        left -= truth.components[label].weight;
        if (left < 0) break;
      }
      const Vector draws = random.Normal(width + 1, 1);
      Eigen::Map<Eigen::VectorXf> design(&designs[i * width], width);
      design = draws.head(width).cast<float>();
      const Component& component = truth.components[label];
      responses[i] = component.intercept + design.cast<double>().dot(models[label]) +
                     component.noise_sd.value_or(0) * draws[width];
      labels[i] = static_cast<int64_t>(label);
    }
  });
  return {Samples::Own(Design{.shape = truth.shape}, std::move(designs), std::move(responses)),
          std::move(labels)};
}

}  // namespace mixsense
