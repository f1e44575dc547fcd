// Gaussians fit noise of any other shape by adding components. So K + 1 components must beat K
// whose noise is free to be skewed, heavy or light in its tails, and of a spread that varies; but
// which always has one mode, so that lines that lie apart stay components.
#ifndef CORE_SOLVER_SELECT_FREE_NOISE_H_
#define CORE_SOLVER_SELECT_FREE_NOISE_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "core/solver/candidate.h"

namespace mixsense {

struct FreeNoise {
  // What the freedom adds to the log evidence of Gaussian noise. Never negative.
  double gain = 0;
  // What adds most of that: "skewed", "fanning", "heavy_tailed" or "light_tailed".
  std::string shape = {};
  // For fanning noise: the feature that the spread follows, unless that is the prediction.
  std::optional<int64_t> feature = std::nullopt;
  // For tables: how each part's matrix changes under that noise.
  std::vector<Matrix> changes = {};
};

// For an evaluated candidate. It gains nothing without a noise level, or without noise. The fit
// ends early once it is too slow ever to gain what is `wanted`.
FreeNoise FitFreeNoise(const Problem& problem, const Candidate& candidate, double wanted = 0);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_FREE_NOISE_H_
