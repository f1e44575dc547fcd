#ifndef CORE_SOLVER_PREPARE_COMPACTED_H_
#define CORE_SOLVER_PREPARE_COMPACTED_H_

#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

// The held samples' designs in float64, with a column for each.
Matrix RecordsOf(const Samples& samples);

// A copy in one block. A subsample of a table lies in runs so short that finding each costs a pass
// more than reading it. Samples that a team shares stay as they are.
Samples Compacted(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_SOLVER_PREPARE_COMPACTED_H_
