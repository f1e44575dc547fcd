// What a completion leaves unexplained.
#ifndef CORE_SOLVER_ENTRIES_NEW_FACTORS_H_
#define CORE_SOLVER_ENTRIES_NEW_FACTORS_H_

#include "core/algebra/matrix.h"
#include "core/algebra/random.h"
#include "core/solver/entries/completion.h"

namespace mixsense {

inline constexpr int kMostNewFactors = 16;

// The leading singular vectors of the residuals, with a row for each line of `side`, as large as
// factors that would explain them. `count` is at most kMostNewFactors and the number of lines.
Matrix FindNewFactors(const EntryGrid& grid, const Completion& fit, int side, int count,
                      Random& random);

// The weighted sum of the squared residuals, from the residuals themselves.
double ResidualSquares(const EntryGrid& grid, const Completion& fit);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_NEW_FACTORS_H_
