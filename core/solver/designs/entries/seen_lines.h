// Between the samples' own shape and that of their rows and columns that have samples, in which
// every solver for entries works.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_SEEN_LINES_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_SEEN_LINES_H_

#include "core/solver/designs/entries/entry_list.h"
#include "core/solver/judge/judge.h"

namespace mixsense {

// `samples` are those of `entries`, and may be shared by a team.
Samples OnSeenLines(const EntryList& entries, const Samples& samples);
// The mixture may have a smaller shape than the samples. Its counts become 1 for the lines that it
// had seen, and 0 for the others.
Mixture OnSeenLines(const EntryList& entries, Mixture mixture);

// The way back, which also counts each line's samples. An unseen line is the mean of the seen ones,
// and as uncertain as they differ.
void RestoreShape(const EntryList& entries, Entrant& entrant);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_SEEN_LINES_H_
