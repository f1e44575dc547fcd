// Samples that were given more than once are not independent, and must count once.
#ifndef CORE_SOLVER_PREPARE_COPIES_H_
#define CORE_SOLVER_PREPARE_COPIES_H_

#include "core/samples/samples.h"

namespace mixsense {

// The first of each set of equal samples, with the weight of them all. Where both the responses and
// the designs take few values, equal rows are ordinary, and all stay.
Samples MergeCopies(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_SOLVER_PREPARE_COPIES_H_
