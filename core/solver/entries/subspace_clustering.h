// Mixtures of entries whose groups are whole columns, or whole rows.
//
// A line then has factors in its own component alone, so no step of EM on the matrices could move
// it to another. Here the lines get labels from the joint singular vectors; then each component is
// completed from its lines, and each group goes to the one under which it is likeliest with its
// factors integrated out, in turn until none moves.
#ifndef CORE_SOLVER_ENTRIES_SUBSPACE_CLUSTERING_H_
#define CORE_SOLVER_ENTRIES_SUBSPACE_CLUSTERING_H_

#include <optional>

#include "core/solver/entries/entry_list.h"
#include "core/solver/fit.h"

namespace mixsense {

// The side on which all entries of a line share a group, if there is one, with several groups.
std::optional<int> FindGroupedSide(const EntryList& entries);

// In the shape of the lines that have samples, with the responsibilities of all samples. Nothing if
// K is not given and one component explains them best.
std::optional<FitResult> ClusterSubspaces(const EntryList& entries, int side,
                                          const FitOptions& options, const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_SUBSPACE_CLUSTERING_H_
