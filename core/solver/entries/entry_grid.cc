#include "core/solver/entries/entry_grid.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

#include "core/samples/threads.h"

namespace mixsense {
namespace {

// Values that tie less often than this are as good as continuous.
constexpr double kRareTie = 0.01;
// Among few values, repeated cells that agree more often than this were not measured anew.
constexpr double kSuspectAgreement = 0.9;

Lines SortIntoLines(const EntryList& entries, int side, double center, double scale) {
  Lines lines;
  const int64_t count = std::ssize(entries.indices(side));
  lines.starts.resize(count + 1);
  lines.masses = Array::Zero(count);
  entries.ForEach([&](const SeenEntry& entry) {
    ++lines.starts[entry.lines[side] + 1];
    lines.masses[entry.lines[side]] += entry.weight;
  });
  std::partial_sum(lines.starts.begin(), lines.starts.end(), lines.starts.begin());
  lines.others.resize(lines.starts.back());
  lines.values.resize(lines.starts.back());
  if (entries.is_weighted()) lines.weights.resize(lines.starts.back());
  std::vector<int64_t> next = lines.starts;
  const double inverse = 1 / scale;
  entries.ForEach([&](const SeenEntry& entry) {
    const int64_t at = next[entry.lines[side]]++;
    lines.others[at] = entry.lines[1 - side];
    lines.values[at] = (entry.value - center) * inverse;
    if (entries.is_weighted()) lines.weights[at] = static_cast<float>(entry.weight);
  });
  return lines;
}

struct Repeats {
  int64_t count = 0;            // Of the entries whose cell had one before.
  std::vector<int64_t> copies;  // Those whose value it had too, as places in the rows.
};

Repeats FindRepeats(const Lines& rows, int64_t cols, int64_t begin, int64_t end) {
  Repeats repeats;
  std::vector<int32_t> visits(cols);
  std::vector<std::tuple<int32_t, double, int64_t>> shared;
  for (int64_t row = begin; row < end; ++row) {
    const int64_t first = rows.starts[row];
    const int64_t last = rows.starts[row + 1];
    shared.clear();
    for (int64_t at = first; at < last; ++at) repeats.count += visits[rows.others[at]]++ > 0;
    for (int64_t at = first; at < last; ++at) {
      if (visits[rows.others[at]] > 1) shared.emplace_back(rows.others[at], rows.values[at], at);
    }
    for (int64_t at = first; at < last; ++at) visits[rows.others[at]] = 0;
    std::sort(shared.begin(), shared.end());
    for (size_t i = 1; i < shared.size(); ++i) {
      const auto [col, value, at] = shared[i];
      if (col == std::get<0>(shared[i - 1]) && value == std::get<1>(shared[i - 1])) {
        repeats.copies.push_back(at);
      }
    }
  }
  return repeats;
}

}  // namespace

EntryGrid::EntryGrid(const EntryList& entries) {
  const double origin = entries.Spread(1).front().value;
  const Eigen::Array3d sums = MapSum(entries.count(), {.per_sample = 8}, [&](auto begin, auto end) {
    Eigen::Array3d part = Eigen::Array3d::Zero();
    entries.ForEach(begin, end, [&](const SeenEntry& entry) {
      const double value = entry.value - origin;
      part += entry.weight * Eigen::Array3d(1, value, value * value);
    });
    return part;
  });
  mass = sums[0];
  center = origin + sums[1] / mass;
  const double variance = sums[2] / mass - std::pow(sums[1] / mass, 2);
  constant = !(variance > 0);
  if (!constant) scale = std::sqrt(variance);
  ParallelFor(2, [&](int64_t side) { sides[side] = SortIntoLines(entries, side, center, scale); });
}

double ChanceOfATie(const std::vector<SeenEntry>& entries) {
  std::vector<double> values;
  values.reserve(entries.size());
  for (const SeenEntry& entry : entries) values.push_back(entry.value);
  std::sort(values.begin(), values.end());
  double ties = 0;
  for (size_t i = 1, run = 0; i < values.size(); ++i) {
    run = values[i] == values[i - 1] ? run + 1 : 0;
    ties += static_cast<double>(run);
  }
  const auto count = static_cast<double>(values.size());
  return 2 * ties / std::max(count * (count - 1), 1.0);
}

std::vector<int64_t> FindCopiedEntries(const EntryList& entries, const EntryGrid& grid) {
  const Lines& rows = grid.sides[0];
  const int64_t cols = grid.sides[1].count();
  const Repeats repeats = MapMerge(
      rows.count(),
      {.per_sample = 1 + 8 * entries.count() / rows.count(), .result_size = cols / 64},
      [&](int64_t begin, int64_t end) { return FindRepeats(rows, cols, begin, end); },
      [](Repeats& all, const Repeats& part) {
        all.count += part.count;
        all.copies.insert(all.copies.end(), part.copies.begin(), part.copies.end());
      });
  if (repeats.copies.empty() || (std::ssize(repeats.copies) < kSuspectAgreement * repeats.count &&
                                 ChanceOfATie(entries.Spread(2000)) > kRareTie)) {
    return {};
  }
  std::vector<bool> is_copy(rows.starts.back());
  for (const int64_t at : repeats.copies) is_copy[at] = true;
  std::vector<int64_t> next = rows.starts;
  std::vector<int64_t> positions;
  entries.ForEach([&](const SeenEntry& entry) {
    if (is_copy[next[entry.lines[0]]++]) positions.push_back(entry.position);
  });
  return positions;
}

}  // namespace mixsense
