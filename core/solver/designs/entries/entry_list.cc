#include "core/solver/designs/entries/entry_list.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "core/algebra/random.h"
#include "core/samples/team.h"
#include "core/samples/threads.h"

namespace mixsense {
namespace {

// Values that tie less often than this are as good as continuous.
constexpr double kRareTie = 0.01;
// Among few values, repeated cells were not measured anew if they differ less than this share of
// the times that any two entries do.
constexpr double kSuspectDisagreement = 0.1;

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

}  // namespace

Samples GatherEntries(const Samples& samples) {
  if (samples.team() == nullptr) return samples;
  std::vector<double> held;
  const Samples own = samples.Held();
  for (const SampleBlock& block : own.blocks()) {
    WithFloats(block,
               [&](const auto* index) { held.insert(held.end(), index, index + 2 * block.count); });
  }
  return samples.Unshared().WithDesigns(samples.design(), samples.team()->Gather(held));
}

EntryList::EntryList(Samples samples) : samples_(std::move(samples)) {
  numbers_[0].resize(samples_.shape().rows);
  numbers_[1].resize(samples_.shape().cols);
  for (const SampleBlock& block : samples_.blocks()) {
    WithFloats(block, [&](const auto* index) {
      for (int64_t i = 0; i < 2 * block.count; ++i) {
        numbers_[i % 2][static_cast<int64_t>(index[i])] = 1;
      }
    });
  }
  for (const int side : {0, 1}) {
    for (int32_t index = 0; index < std::ssize(numbers_[side]); ++index) {
      if (numbers_[side][index] == 0) continue;
      numbers_[side][index] = static_cast<int32_t>(indices_[side].size());
      indices_[side].push_back(index);
    }
  }
  weighted_ = samples_.has(&SampleBlock::weights) || samples_.has(&SampleBlock::counts);
  if (!samples_.has(&SampleBlock::weights)) return;
  // Weights of importance add up to the number of equal samples that would be as informative.
  double sum = 0;
  double squares = 0;
  for (const SampleBlock& block : samples_.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) {
      const double all = block.weight(i) * (block.counts == nullptr ? 1 : block.counts[i]);
      sum += all;
      squares += all * block.weight(i);
    }
  }
  weight_scale_ = sum / squares;
}

EntryList EntryList::Without(const std::vector<int64_t>& positions) const {
  EntryList rest = *this;
  if (!positions.empty()) rest.left_out_.resize(count());
  for (const int64_t position : positions) rest.left_out_[position] = true;
  return rest;
}

SeenEntry EntryList::At(int64_t position) const {
  SeenEntry found{};
  ForEach(position, position + 1, [&](const SeenEntry& entry) { found = entry; });
  return found;
}

std::vector<SeenEntry> EntryList::Spread(int64_t count) const {
  std::vector<SeenEntry> entries;
  const auto keep = [&](const SeenEntry& entry) { entries.push_back(entry); };
  entries.reserve(std::min(this->count(), 2 * count));
  const int64_t step = this->count() / count;
  if (step >= 2) {
    Random random(0);
    for (int64_t first = 0; first + step <= this->count(); first += step) {
      const int64_t position = first + random.Below(step);
      ForEach(position, position + 1, keep);
    }
  }
  if (entries.empty()) ForEach(keep);
  return entries;
}

Matrix EntryList::Widen(int side, const MatrixView& seen, const Eigen::RowVectorXd& absent) const {
  Matrix whole = absent.replicate(std::ssize(numbers_[side]), 1);
  for (Eigen::Index k = 0; k < seen.cols(); ++k) {
    for (Eigen::Index i = 0; i < seen.rows(); ++i) whole(indices_[side][i], k) = seen(i, k);
  }
  return whole;
}

Matrix EntryList::Narrow(int side, const MatrixView& whole) const {
  Matrix seen = Matrix::Zero(std::ssize(indices_[side]), whole.cols());
  for (Eigen::Index i = 0; i < seen.rows() && indices_[side][i] < whole.rows(); ++i) {
    seen.row(i) = whole.row(indices_[side][i]);
  }
  return seen;
}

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

std::vector<int64_t> FindCopiedEntries(const EntryList& entries) {
  const Lines rows = SortIntoLines(entries, 0, 0, 1);
  std::vector<int64_t> firsts(entries.shape().cols, -1);  // Of each cell of the present row.
  std::vector<bool> is_copy(rows.starts.back());
  double repeats = 0;
  double copies = 0;
  for (int64_t row = 0; row < rows.count(); ++row) {
    absl::flat_hash_set<std::pair<int, double>> later;
    for (int64_t at = rows.starts[row]; at < rows.starts[row + 1]; ++at) {
      int64_t& first = firsts[rows.others[at]];
      if (first < rows.starts[row]) first = at;
      if (first == at) continue;
      is_copy[at] = rows.values[at] == rows.values[first] ||
                    !later.emplace(rows.others[at], rows.values[at]).second;
      repeats += 1;
      copies += is_copy[at] ? 1 : 0;
    }
  }
  if (copies == 0) return {};
  if (const double tie = ChanceOfATie(entries.Spread(kEntriesForAShare));
      tie > kRareTie && repeats - copies + 1 > kSuspectDisagreement * (1 - tie) * repeats)
    return {};
  std::vector<int64_t> next = rows.starts;
  std::vector<int64_t> positions;
  entries.ForEach([&](const SeenEntry& entry) {
    if (is_copy[next[entry.lines[0]]++]) positions.push_back(entry.position);
  });
  return positions;
}

}  // namespace mixsense
