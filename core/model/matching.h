// Pairing the components of two mixtures.
#ifndef CORE_MODEL_MATCHING_H_
#define CORE_MODEL_MATCHING_H_

#include <vector>

#include "core/algebra/assignment.h"
#include "core/model/mixture.h"

namespace mixsense {

// |M_a - M_b| in the Frobenius norm, accurate when the two are close.
double Distance(const Component& a, const Component& b);

// For each component of `truth`, |M - truth| / |truth| for its partner in `estimate`; 1 if it has
// none.
std::vector<double> RelativeErrors(const Mixture& estimate, const Mixture& truth);

// The component of `mixture`, which must have one, at the least Distance.
const Component& Nearest(const Component& component, const Mixture& mixture);

}  // namespace mixsense

#endif  // CORE_MODEL_MATCHING_H_
