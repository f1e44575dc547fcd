// Which samples share a component.
#ifndef CORE_SAMPLES_GROUPING_H_
#define CORE_SAMPLES_GROUPING_H_

#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

// Numbers the groups from 0 in the order of their first samples. A sample without a group makes one
// of its own.
class Grouping {
 public:
  Grouping() = default;
  explicit Grouping(const Samples& samples);

  // True if no two samples share a group. Nothing else may be called then.
  bool empty() const { return group_of_.empty(); }
  int64_t count() const { return count_; }
  int64_t group_of(int64_t sample) const { return group_of_[sample]; }
  // For each sample, 1 / the size of its group.
  const Vector& shares() const { return shares_; }
  // For each sample, its weight over the mean weight in its group.
  const Vector& relative_weights() const { return relative_weights_; }

  // All positions, group after group.
  std::vector<int64_t> SamplesByGroup() const;
  // From a row for each sample to the sum for each group, and from there back to each member.
  Matrix SumByGroup(const MatrixView& by_sample) const;
  Matrix ToMembers(const MatrixView& by_group) const;

 private:
  std::vector<int64_t> group_of_;
  int64_t count_ = 0;
  Vector shares_;
  Vector relative_weights_;
};

}  // namespace mixsense

#endif  // CORE_SAMPLES_GROUPING_H_
