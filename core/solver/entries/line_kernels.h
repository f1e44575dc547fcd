// The inner loops of line_moments.h, for the lines [begin, end) on one thread.
#ifndef CORE_SOLVER_ENTRIES_LINE_KERNELS_H_
#define CORE_SOLVER_ENTRIES_LINE_KERNELS_H_

#include <cstdint>

#include "core/solver/entries/line_moments.h"

namespace mixsense {

LineTotals SolveLineRange(const LineProblem& problem, int64_t begin, int64_t end, LineMoments& own,
                          Array& squares);
void MapLineRange(const LineMoments& from, const Matrix& map, int64_t begin, int64_t end,
                  LineMoments& to);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_LINE_KERNELS_H_
