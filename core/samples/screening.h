// Samples that would mislead any fit: copies, and designs of wild size.
#ifndef CORE_SAMPLES_SCREENING_H_
#define CORE_SAMPLES_SCREENING_H_

#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

// Samples that were given more than once are not independent. This keeps the first of each set of
// equal ones, with the weight of them all. Where both the responses and the designs take few
// values, equal rows are ordinary, and all stay.
Samples MergeCopies(const Samples& samples);

// A design far larger than the others would set the coordinates by itself, and has so much leverage
// that its residual hides it. These are the positions of the designs that lie more than `factor`
// times as far from the median design as nine in ten do. With `by_feature`, each entry counts in
// units of its own spread. One pass.
std::vector<int64_t> FindWildDesigns(const Samples& samples, bool by_feature, double factor);

// All samples but those at these rising positions.
Samples Without(const Samples& samples, const std::vector<int64_t>& positions);

}  // namespace mixsense

#endif  // CORE_SAMPLES_SCREENING_H_
