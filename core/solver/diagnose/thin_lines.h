// The rows and columns of a part that its entries do not determine: it has no more of them than its
// rank, so that any values could be fitted, or many of them fit no part at all.
#ifndef CORE_SOLVER_DIAGNOSE_THIN_LINES_H_
#define CORE_SOLVER_DIAGNOSE_THIN_LINES_H_

#include <cstdint>
#include <vector>

#include "core/solver/candidate.h"

namespace mixsense {

struct ThinLines {
  std::vector<int64_t> rows;
  std::vector<int64_t> cols;
  double share = 0;  // Of the matrix's entries.
};

// Of part k of an evaluated candidate. None unless the samples are entries.
ThinLines FindThinLines(const Problem& problem, const Candidate& candidate, int k);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_THIN_LINES_H_
