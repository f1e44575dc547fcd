// One component of a mixture whose groups are whole lines: the subspace that its lines span.
#ifndef CORE_SOLVER_ENTRIES_SUBSPACE_H_
#define CORE_SOLVER_ENTRIES_SUBSPACE_H_

#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/model/estimate.h"
#include "core/samples/monitor.h"
#include "core/solver/entries/entry_list.h"
#include "core/solver/options.h"

namespace mixsense {

// For each line of the grouped side, its entries.
struct GroupedLines {
  int side = 0;
  Shape shape;
  std::vector<std::vector<SeenEntry>> entries;
  std::vector<int> groups;  // Of each line, from 0.
  int group_count = 0;
};

struct Subspace {
  // Of one component, in the lines' shape. A line that is not a member has the point of the
  // subspace that its entries make likeliest.
  Estimate estimate;
  // For each line, as if it were a member: the log of its entries' probability with its factors
  // integrated out, and the sum of its squared residuals.
  Array log_likelihoods;
  Array squares;
};

// Completes the lines that have this label, of which there must be some. `options` are for one
// component.
Subspace FitSubspace(const GroupedLines& lines, const std::vector<int>& labels, int label,
                     const FitOptions& options, const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_SUBSPACE_H_
