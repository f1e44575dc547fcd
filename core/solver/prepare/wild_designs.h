// A design far larger than the others would set the coordinates by itself, and has so much leverage
// that its residual hides it. So it is found by its size, before anything is fitted.
#ifndef CORE_SOLVER_PREPARE_WILD_DESIGNS_H_
#define CORE_SOLVER_PREPARE_WILD_DESIGNS_H_

#include <cstdint>
#include <vector>

#include "core/samples/samples.h"

namespace mixsense {

// The positions of the designs that lie more than `factor` times as far from the median design as
// nine in ten do. With `by_feature`, each entry counts in units of its own spread. One pass.
std::vector<int64_t> FindWildDesigns(const Samples& samples, bool by_feature, double factor);

// All samples but those at these rising positions.
Samples Without(const Samples& samples, const std::vector<int64_t>& positions);

}  // namespace mixsense

#endif  // CORE_SOLVER_PREPARE_WILD_DESIGNS_H_
