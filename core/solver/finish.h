// The last refinement, and the choice of the noise's tails.
#ifndef CORE_SOLVER_FINISH_H_
#define CORE_SOLVER_FINISH_H_

#include "core/solver/outcome.h"

namespace mixsense {

// EM on the outcome's samples, to full precision, with the ranks, the family and the outlier class
// as the options want them.
void Finish(const FitOptions& options, Outcome& outcome);

}  // namespace mixsense

#endif  // CORE_SOLVER_FINISH_H_
