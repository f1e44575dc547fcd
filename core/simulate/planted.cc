#include "core/simulate/planted.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdlib>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/algebra/decompositions.h"
#include "core/algebra/random.h"
#include "core/model/noise/noise.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_kind.h"
#include "core/samples/passes.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The right side is 4 times as wide as the left, which gives a skewness of 0.8.
constexpr double kPlantedSkew = 0.7;

// Gives a component those unknowns of the noise that its family has.
absl::Status PlantNoise(const PlantedOptions& options, Component& component, Mixture& mixture) {
  const Noise& noise = NoiseOf(options.family);
  noise.Export(noise.First(1), {}, component, mixture);
  if (mixture.degrees_of_freedom > 0) mixture.degrees_of_freedom = 3;
  if (component.noise_sd) component.noise_sd = options.noise_sd;
  if (component.noise_shape) component.noise_shape->skew = kPlantedSkew;
  if (component.dispersion) {
    component.dispersion = options.dispersion.value_or(noise.takes_trials() ? 5 : 2);
  } else if (options.dispersion) {
    return absl::InvalidArgumentError(
        absl::StrCat("the family ", noise.name(),
                     " has no dispersion. Leave it out, or use negbin or betabinomial."));
  }
  return absl::OkStatus();
}

absl::Status ValidatePlanted(const PlantedOptions& options) {
  RETURN_IF_ERROR(ValidateDesign({options.kind, options.shape}));
  RETURN_IF_ERROR(ValidateStructure(options.shape, options.components, options.rank));
  if (options.rank.empty()) return absl::InvalidArgumentError("no rank is given. Give one.");
  if (!options.weights.empty())
    RETURN_IF_ERROR(ValidateComponentWeights(options.components, options.weights));
  if (!(options.noise_sd >= 0) || !std::isfinite(options.noise_sd)) {
    return absl::InvalidArgumentError(
        absl::StrCat("the noise level ", options.noise_sd, " is impossible. Give 0 or more."));
  }
  if (options.dispersion && !(*options.dispersion > 0 && std::isfinite(*options.dispersion))) {
    return absl::InvalidArgumentError(
        absl::StrCat("the dispersion ", *options.dispersion, " is impossible. Give more than 0."));
  }
  if (options.noise_sd > 0 && !HasNoiseLevel(options.family)) {
    return absl::InvalidArgumentError(absl::StrCat("the family ", ToString(options.family),
                                                   " has no noise level. Leave the noise out."));
  }
  return absl::OkStatus();
}

// Where a random permutation of [0, size) sends `position`: a Feistel network on the bits that
// hold `size`, applied until the result is in range.
int64_t Shuffled(int64_t position, int64_t size, uint64_t key) {
  constexpr int kRounds = 6;
  const int half = static_cast<int>(std::bit_width<uint64_t>(size) + 1) / 2;
  const uint64_t mask = (uint64_t{1} << half) - 1;
  uint64_t value = position;
  do {
    for (int round = 0; round < kRounds; ++round) {
      const uint64_t low = value & mask;
      value = low << half | ((value >> half ^ Random(key, low * kRounds + round).Bits()) & mask);
    }
  } while (std::cmp_greater_equal(value, size));
  return static_cast<int64_t>(value);
}

int64_t ComponentAt(const Mixture& truth, double uniform) {
  int64_t label = 0;
  for (; label + 1 < std::ssize(truth.components); ++label) {
    uniform -= truth.components[label].weight;
    if (uniform < 0) break;
  }
  return label;
}

// Draws one sample's record, and returns a standard Gaussian number for its noise.
double DrawDesign(const Design& design, uint64_t seed, int64_t sample, Random& random,
                  float* record) {
  if (IsSparse(design)) {
    const int64_t size = design.shape.size();
    const uint64_t key = Random(~seed, sample / size).Bits();
    const auto [row, col] = std::div(Shuffled(sample % size, size, key), design.shape.cols);
    record[0] = static_cast<float>(row);
    record[1] = static_cast<float>(col);
    return random.Normal(1, 1)(0, 0);
  }
  const Vector draws = random.Normal(design.width() + 1, 1);
  Eigen::VectorXf::Map(record, design.width()) = draws.head(design.width()).cast<float>();
  return draws[design.width()];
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
  mixture.family = options.family;
  for (int k = 0; k < options.components; ++k) {
    const int rank = options.rank[options.rank.size() == 1 ? 0 : k];
    Component& component = mixture.components.emplace_back();
    component.id = k + 1;
    component.left = Orthonormalize(random.Normal(options.shape.rows, rank));
    component.right = Orthonormalize(random.Normal(options.shape.cols, rank));
    if (IsSparse({options.kind, options.shape})) {
      const double scale = std::pow(static_cast<double>(options.shape.size()), 0.25);
      component.left *= scale;
      component.right *= scale;
    }
    component.weight = weights[k] / total;
    RETURN_IF_ERROR(PlantNoise(options, component, mixture));
  }
  return mixture;
}

LabelledSamples DrawSamples(const Mixture& truth, int64_t begin, int64_t count, uint64_t seed,
                            Sampling sampling) {
  const Design design{sampling.kind, truth.shape};
  const int64_t width = design.width();
  const int64_t group_size = std::max<int64_t>(sampling.group_size, 1);
  std::vector<float> designs(count * width);
  std::vector<double> responses(count);
  std::vector<uint64_t> streams(count);  // Of what each response needs beyond one Gaussian number.
  std::vector<int64_t> labels(count);
  std::vector<int64_t> groups(sampling.group_size > 0 ? count : 0);
  const int64_t parts = CountParts(count, {.per_sample = 50 * width});
  ParallelFor(parts, [&](int64_t part) {
    for (int64_t i = part * count / parts; i < (part + 1) * count / parts; ++i) {
      // The first number of a sample's stream chooses the component of the group that it starts.
      const int64_t group = (begin + i) / group_size;
      labels[i] = ComponentAt(truth, Random(seed, group * group_size).Uniform());
      if (!groups.empty()) groups[i] = group;
      Random random(seed, begin + i);
      random.Uniform();
      responses[i] = DrawDesign(design, seed, begin + i, random, &designs[i * width]);
      streams[i] = random.Bits();
    }
  });
  std::vector<FactorPair> models;
  models.reserve(truth.components.size());
  for (const Component& component : truth.components) {
    models.push_back({component.left, component.right});
  }
  const SampleBlock drawn{.count = count, .type = ScalarType::kFloat32, .designs = designs.data()};
  const Samples unanswered(design, {drawn}, nullptr);
  const Matrix products = Measure(unanswered, models);
  const Noise& noise = NoiseOf(truth.family);
  const auto trials = static_cast<double>(sampling.trials);
  for (int k = 0; k < std::ssize(truth.components); ++k) {
    const Component& component = truth.components[k];
    const Array predictors = component.intercept + products.col(k).array();
    Spread spread = noise.Import(truth, component, {}).value_or(noise.First(0));
    const Array variances = spread.variance * noise.Fan(unanswered, predictors, spread);
    for (int64_t i = 0; i < count; ++i) {
      if (labels[i] != k) continue;
      Random random(streams[i]);
      spread.variance = variances[i];
      responses[i] = noise.Draw(predictors[i], trials, spread, responses[i], random);
    }
  }
  return {Samples::Own(design, std::move(designs), std::move(responses), {}, std::move(groups))
              .With({.trials = std::vector(trials == 1 ? 0 : count, trials)}),
          std::move(labels)};
}

}  // namespace mixsense
