#include "core/samples/grouping.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"

namespace mixsense {

namespace {

std::vector<int64_t> LabelsOf(const Samples& samples) {
  std::vector<int64_t> labels;
  labels.reserve(samples.count());
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) labels.push_back(block.group(i));
  }
  return labels;
}

// Numbers the labels that appear among the samples of more than one member.
absl::flat_hash_map<int64_t, int64_t> NumberDivided(const Samples& samples,
                                                    const std::vector<int64_t>& labels) {
  absl::flat_hash_map<int64_t, int64_t> numbers;
  if (samples.team() == nullptr) return numbers;
  const Vector ends =
      GatherRows(samples, Vector::Constant(1, static_cast<double>(samples.held().end)));
  absl::flat_hash_map<int64_t, int> holders;
  int holder = 0;
  for (int64_t i = 0; i < samples.count(); ++i) {
    while (i >= std::lround(ends[holder])) ++holder;
    if (labels[i] != kNoGroup && holders.try_emplace(labels[i], holder).first->second != holder) {
      numbers.try_emplace(labels[i], numbers.size());
    }
  }
  return numbers;
}

}  // namespace

Grouping::Grouping(const Samples& samples) : team_(samples.team()) {
  if (!samples.has_groups()) return;
  const std::vector<int64_t> labels = LabelsOf(samples);
  absl::flat_hash_map<int64_t, int64_t> numbers = NumberDivided(samples, labels);
  count_ = divided_ = std::ssize(numbers);
  for (int64_t i = samples.held().begin; i < samples.held().end; ++i) {
    const int64_t group =
        labels[i] == kNoGroup ? count_ : numbers.try_emplace(labels[i], count_).first->second;
    if (group == count_) ++count_;
    group_of_.push_back(group);
  }
  members_ = ValuesOf(samples, &SampleBlock::counts, 1).cwiseMax(1.0);
  const double total = Total(samples, members_.sum());
  double further_groups = 0;  // A row in no group stands for so many samples of their own.
  for (Eigen::Index i = 0; i < members_.size(); ++i) {
    if (labels[samples.held().begin + i] == kNoGroup)
      further_groups += std::exchange(members_[i], 1) - 1;
  }
  labels_per_sample_ =
      (Total(samples, further_groups + static_cast<double>(count_ - divided_)) + divided_) / total;
  if (empty()) return;
  const Vector weights = Weights(samples);
  shares_ = ToMembers(SumByGroup(members_)).cwiseInverse();
  const Array means = ToMembers(SumByGroup(weights.cwiseProduct(members_))).cwiseProduct(shares_);
  relative_weights_ = (means > 0).select(weights.array() / means, 1.0);
}

std::vector<int64_t> Grouping::SamplesByGroup() const {
  std::vector<int64_t> order(group_of_.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](int64_t a, int64_t b) { return group_of_[a] < group_of_[b]; });
  return order;
}

Matrix Grouping::SumByGroup(const MatrixView& by_sample) const {
  Matrix sums = Matrix::Zero(count_, by_sample.cols());
  for (Eigen::Index j = 0; j < sums.cols(); ++j) {
    for (Eigen::Index i = 0; i < by_sample.rows(); ++i) sums(group_of_[i], j) += by_sample(i, j);
  }
  if (divided_ > 0) {
    Matrix divided = sums.topRows(divided_);
    team_->Sum(absl::MakeSpan(divided.data(), divided.size()));
    sums.topRows(divided_) = divided;
  }
  return sums;
}

Matrix Grouping::ToMembers(const MatrixView& by_group) const {
  return by_group(group_of_, Eigen::all);
}

}  // namespace mixsense
