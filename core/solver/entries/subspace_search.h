// Finds the components of lines that are grouped; see subspace_clustering.h.
#ifndef CORE_SOLVER_ENTRIES_SUBSPACE_SEARCH_H_
#define CORE_SOLVER_ENTRIES_SUBSPACE_SEARCH_H_

#include <cmath>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/model/mixture.h"
#include "core/samples/monitor.h"
#include "core/solver/entries/subspace.h"
#include "core/solver/options.h"

namespace mixsense {

struct Clustering {
  std::vector<Subspace> subspaces;  // None is without lines.
  std::vector<int> labels;          // Of each line.
  Vector weights;                   // Shares of the groups.
  Matrix chances;                   // Groups x components.
  double log_likelihood = 0;
  double log_evidence = -HUGE_VAL;
  // Whether the lines of each component lie clearly farther from every other. If not, the labels
  // tell apart noise levels, or nothing.
  bool distinct = false;
};

// `joint` is one matrix fitted to all lines. The result may have fewer components than `count`.
Clustering FindSubspaces(const GroupedLines& lines, const Component& joint, int count,
                         const FitOptions& options, const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_SUBSPACE_SEARCH_H_
