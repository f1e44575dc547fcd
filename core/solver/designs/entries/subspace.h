// Mixtures of entries whose groups are whole columns, or whole rows.
//
// A line then has factors in its own component alone, so no step of EM on the matrices could move
// it to another. Here the lines get labels from the joint singular vectors; then each component is
// completed from its lines, and each group goes to the one under which it is likeliest with its
// factors integrated out, in turn until none moves.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_SUBSPACE_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_SUBSPACE_H_

#include <optional>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/monitor.h"
#include "core/solver/designs/entries/entry_list.h"
#include "core/solver/judge/facts.h"
#include "core/solver/options.h"

namespace mixsense {

// For each line of the grouped side, its entries.
struct GroupedLines {
  int side = 0;
  Shape shape;
  std::vector<std::vector<SeenEntry>> entries;
  std::vector<int> groups;  // Of each line, from 0.
  int group_count = 0;
  double mass = 0;
};

// One component, in the lines' shape. A line that is not a member has the point of the subspace
// that its entries make likeliest.
struct Subspace : Entrant {
  // For each line, as if it were a member: the log of its entries' probability with its factors
  // integrated out, and the sum of its squared residuals.
  Array log_likelihoods = {};
  Array squares = {};
  double unknowns = 0;  // In its members alone.

  const Component& component() const { return estimate.mixture.components[0]; }
};

// Completes the lines that have this label, of which there must be some. `options` are for one
// component.
Subspace FitSubspace(const GroupedLines& lines, const std::vector<int>& labels, int label,
                     const FitOptions& options, const Monitor& monitor);

// Sorts vectors by the subspace that they lie in. `basis` has a row for each, and orthonormal
// columns of falling importance, of which as many are used as give the cleanest cut. Returns labels
// below `count`, which must be less than the number of rows.
std::vector<int> SpectralLabels(const Matrix& basis, int count);

// The side on which all entries of a line share a group, if there is one, with several groups.
std::optional<int> FindGroupedSide(const EntryList& entries);

// In the shape of the lines that have samples, with a row of responsibilities for each line of
// `side`. Nothing if K is not given and one component explains them best.
std::optional<Entrant> ClusterSubspaces(const EntryList& entries, int side,
                                        const FitOptions& options, const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_SUBSPACE_H_
