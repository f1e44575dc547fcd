#ifndef CORE_SAMPLES_VALIDATION_H_
#define CORE_SAMPLES_VALIDATION_H_

#include "absl/status/status.h"
#include "core/samples/samples.h"

namespace mixsense {

// InvalidArgument, naming the first sample and entry at fault, unless every design and response is
// finite and small enough for its powers to be summed, every index lies within the shape, and every
// weight is finite and not negative. Responses may be absent. Costs one read of the samples, on all
// threads.
//
// Whoever takes samples in from outside calls this once; the rest of core/ relies on it.
absl::Status ValidateSamples(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_SAMPLES_VALIDATION_H_
