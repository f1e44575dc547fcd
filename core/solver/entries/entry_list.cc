#include "core/solver/entries/entry_list.h"

#include <algorithm>
#include <utility>

#include "core/algebra/random.h"
#include "core/samples/team.h"

namespace mixsense {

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

void EntryList::LeaveOut(const std::vector<int64_t>& positions) {
  if (!positions.empty()) left_out_.resize(count());
  for (const int64_t position : positions) left_out_[position] = true;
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

}  // namespace mixsense
