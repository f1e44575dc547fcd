// How a response is distributed, given its linear predictor z = intercept + <A, M> + offset.
#ifndef CORE_MODEL_FAMILY_H_
#define CORE_MODEL_FAMILY_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace mixsense {

class Samples;

enum class Family {
  kGaussian,          // y = z + noise_sd N(0, 1)
  kStudent,           // y = z + noise_sd t, with the mixture's degrees of freedom.
  kBinomial,          // y successes in the sample's trials, each with the chance 1 / (1 + exp(-z)).
  kPoisson,           // A count with the mean exp(z).
  kFlexible,          // y = z + noise of mean 0 and one mode, with the component's noise_shape.
  kNegativeBinomial,  // As kPoisson, with the variance mean + mean^2 / dispersion.
  kBetaBinomial,      // As kBinomial, with a chance from a beta distribution: dispersion = a + b.
};

// "gaussian", "student", "binomial", "poisson", "flexible", "negbin" or "betabinomial", and back.
std::string ToString(Family family);
absl::StatusOr<Family> ParseFamily(absl::string_view text);

// Whether the family's components have a noise level.
bool HasNoiseLevel(Family family);

struct ResponseFault {
  int64_t position;
  std::string reason;  // "y is 2.5, but the family poisson takes ...", and what to do.
};

// The first sample whose response or offset the family cannot take.
std::optional<ResponseFault> FindResponseFault(Family family, const Samples& samples);

// The same as InvalidArgument, which names the sample.
absl::Status CheckResponses(Family family, const Samples& samples);

}  // namespace mixsense

#endif  // CORE_MODEL_FAMILY_H_
