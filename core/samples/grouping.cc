#include "core/samples/grouping.h"

#include <algorithm>
#include <numeric>

#include "absl/container/flat_hash_map.h"
#include "core/samples/passes.h"

namespace mixsense {

Grouping::Grouping(const Samples& samples) {
  if (!samples.has_groups()) return;
  absl::flat_hash_map<int64_t, int64_t> numbers;
  group_of_.reserve(samples.count());
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) {
      const int64_t label = block.group(i);
      const int64_t group =
          label == kNoGroup ? count_ : numbers.try_emplace(label, count_).first->second;
      if (group == count_) ++count_;
      group_of_.push_back(group);
    }
  }
  if (count_ == samples.count()) {
    group_of_.clear();
    return;
  }
  const Vector weights = Weights(samples);
  shares_ = ToMembers(SumByGroup(Vector::Ones(samples.count()))).cwiseInverse();
  const Array means = ToMembers(SumByGroup(weights)).cwiseProduct(shares_);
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
  return sums;
}

Matrix Grouping::ToMembers(const MatrixView& by_group) const {
  return by_group(group_of_, Eigen::all);
}

}  // namespace mixsense
