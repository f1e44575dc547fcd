// Whether one mixture predicts samples worse than another, by more than chance allows.
#ifndef CORE_ONLINE_COMPARISON_H_
#define CORE_ONLINE_COMPARISON_H_

#include "absl/status/statusor.h"
#include "core/algebra/matrix.h"
#include "core/model/mixture.h"
#include "core/samples/samples.h"

namespace mixsense {

// The numbers that a fit of this mixture chooses.
double CountUnknowns(const Mixture& mixture);

// The most log-likelihood that fitting so many unknowns to some samples gains on them by chance.
// The gain is half a chi-squared variable; this is its mean and three standard deviations, and a
// few nats for its long tail when the unknowns are few.
double GainByChance(double unknowns);

// How many observations each sample is worth: its count, times its weight over the usual one.
Vector Observations(const Samples& samples);

// The samples that are worth any.
Samples Counted(const Samples& samples);

// The log-likelihood under the components' weights that suit these samples, so that a mixture loses
// nothing by a component that only other samples have.
absl::StatusOr<double> ReweightedLogLikelihood(const Mixture& mixture, const Samples& samples);

// `known` may have been fitted to these very samples, and `found` to others as well.
absl::StatusOr<bool> PredictsWorse(const Mixture& found, const Mixture& known,
                                   const Samples& samples);

}  // namespace mixsense

#endif  // CORE_ONLINE_COMPARISON_H_
