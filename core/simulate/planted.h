// Planted problems: samples drawn from a known mixture.
#ifndef CORE_SIMULATE_PLANTED_H_
#define CORE_SIMULATE_PLANTED_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "core/model/mixture.h"
#include "core/samples/samples.h"

namespace mixsense {

struct PlantedOptions {
  Shape shape;
  int components = 3;
  std::vector<int> rank = {2};       // One for all components, or one for each.
  std::vector<double> weights = {};  // One for each, in any scale. Empty: equal.
  double noise_sd = 0;
  uint64_t seed = 0;
  DesignKind kind = DesignKind::kDense;
  // Student's t gets 3 degrees of freedom, and `noise_sd` as its scale. Flexible noise is skewed to
  // the right. The families of counts have no noise level.
  Family family = Family::kGaussian;
  // Of every component, in a family that has one. Default: 2 for negbin, 5 for betabinomial.
  std::optional<double> dispersion = std::nullopt;
};

// The paper's components: random subspaces, unit singular values, no intercept. For entries the
// singular values are sqrt(n1 n2), which gives y the variance that it has under the other kinds.
absl::StatusOr<Mixture> PlantMixture(const PlantedOptions& options);

struct LabelledSamples {
  Samples samples;
  std::vector<int64_t> labels;  // Each sample's position in Mixture::components.
};

struct Sampling {
  // Dense and rank-one designs are standard Gaussian float32. Entries come in a random order that
  // repeats none until all have been drawn.
  DesignKind kind = DesignKind::kDense;
  // So many consecutive samples share a component, and a group, numbered from 0. 0 gives no groups.
  int64_t group_size = 0;
  int64_t trials = 1;  // Of each sample, in a family that takes trials.
};

// Samples [begin, begin + count) of the endless stream that `seed` names, so a large problem can be
// drawn piece by piece. y is computed from the designs in float64.
LabelledSamples DrawSamples(const Mixture& truth, int64_t begin, int64_t count, uint64_t seed,
                            Sampling sampling = {});

}  // namespace mixsense

#endif  // CORE_SIMULATE_PLANTED_H_
