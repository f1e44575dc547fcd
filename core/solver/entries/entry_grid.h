// Entries sorted by row and by column, so that each line's lie together.
#ifndef CORE_SOLVER_ENTRIES_ENTRY_GRID_H_
#define CORE_SOLVER_ENTRIES_ENTRY_GRID_H_

#include <Eigen/Core>
#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/solver/entries/entry_list.h"

namespace mixsense {

// The lines of one side. Each keeps its entries in the order of the samples.
struct Lines {
  std::vector<int64_t> starts;  // Each line's first entry, then the number of all.
  Eigen::VectorXi others;       // The line that crosses this one at the entry.
  Vector values;
  Eigen::VectorXf weights;  // Empty for all ones.
  Array masses;             // Each line's sum of weights.

  int64_t count() const { return masses.size(); }
  float weight(int64_t entry) const { return weights.size() == 0 ? 1 : weights[entry]; }
};

struct EntryGrid {
  explicit EntryGrid(const EntryList& entries);

  PerSide<Lines> sides;
  double mass = 0;
  // A value is (y - offset - center) / scale, so they have mean 0 and variance 1, unless all agree.
  double center = 0;
  double scale = 1;
  bool constant = false;
};

// The rising positions of the samples that repeat an earlier one's row, column and value, unless
// chance explains that: where values are few and those of one cell often differ, some must agree.
std::vector<int64_t> FindCopiedEntries(const EntryList& entries, const EntryGrid& grid);

// The chance that two of these entries have the same value.
double ChanceOfATie(const std::vector<SeenEntry>& entries);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_ENTRY_GRID_H_
