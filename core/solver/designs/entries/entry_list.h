// Samples of an entry design, with their rows and columns numbered without gaps.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_ENTRY_LIST_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_ENTRY_LIST_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/map_merge.h"
#include "core/samples/samples.h"

namespace mixsense {

// A line is a row or a column, and a pair holds something of the rows and then of the columns.
template <typename T>
using PerSide = std::array<T, 2>;

struct SeenEntry {
  int64_t position;
  PerSide<int32_t> lines;  // Counted among the lines that have samples.
  double value;            // y less the offset.
  double count;            // How many samples it stands for.
  double weight;           // How many it counts for, given their importance.
  int64_t group;
};

// So many entries tell a quantile, or the share of some kind among them, well enough.
inline constexpr int64_t kEntriesForAShare = 4000;

// The same samples without a team: each member gets the indices that the others hold.
Samples GatherEntries(const Samples& samples);

// A view of samples that no team shares.
class EntryList {
 public:
  explicit EntryList(Samples samples);

  const Samples& samples() const { return samples_; }
  int64_t count() const { return samples_.count(); }
  // Of the lines that have samples.
  Shape shape() const { return {std::ssize(indices_[0]), std::ssize(indices_[1])}; }
  // For each of them, its index in the samples.
  const std::vector<int32_t>& indices(int side) const { return indices_[side]; }
  bool is_weighted() const { return weighted_; }

  // The others keep their positions, and all lines their numbers.
  EntryList Without(const std::vector<int64_t>& positions) const;
  bool IsLeftOut(int64_t position) const { return !left_out_.empty() && left_out_[position]; }
  int64_t CountKept() const {
    return count() - std::count(left_out_.begin(), left_out_.end(), true);
  }

  // Calls visit(entry) for the positions [begin, end), in order.
  template <typename Visit>
  void ForEach(int64_t begin, int64_t end, Visit visit) const {
    ForEachBlock(samples_, begin, end, end - begin, [&](const SampleBlock& block, int64_t first) {
      WithFloats(block, [&](const auto* index) {
        for (int64_t i = 0; i < block.count; ++i) {
          if (IsLeftOut(first + i)) continue;
          const double count = block.counts == nullptr ? 1 : block.counts[i];
          visit(SeenEntry{first + i,
                          {numbers_[0][static_cast<int64_t>(index[2 * i])],
                           numbers_[1][static_cast<int64_t>(index[2 * i + 1])]},
                          block.responses[i] - (block.offsets == nullptr ? 0 : block.offsets[i]),
                          count,
                          weight_scale_ * block.weight(i) * count,
                          block.group(i)});
        }
      });
    });
  }
  template <typename Visit>
  void ForEach(Visit visit) const {
    ForEach(0, count(), visit);
  }
  SeenEntry At(int64_t position) const;
  // About `count` entries, drawn evenly from the whole.
  std::vector<SeenEntry> Spread(int64_t count) const;

  // From a row for each line that has samples to one for each line of the samples' shape, with
  // `absent` for the others; and back, with zeros for lines that `whole` lacks.
  Matrix Widen(int side, const MatrixView& seen, const Eigen::RowVectorXd& absent) const;
  Matrix Narrow(int side, const MatrixView& whole) const;

 private:
  Samples samples_;
  PerSide<std::vector<int32_t>> numbers_;  // The inverse of `indices_`.
  PerSide<std::vector<int32_t>> indices_;
  std::vector<bool> left_out_;
  bool weighted_ = false;
  double weight_scale_ = 1;
};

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

// The entries sorted by row and by column, so that each line's lie together.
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
std::vector<int64_t> FindCopiedEntries(const EntryList& entries);

// The chance that two of these entries have the same value.
double ChanceOfATie(const std::vector<SeenEntry>& entries);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_ENTRY_LIST_H_
