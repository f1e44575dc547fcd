// Which samples share a component.
#ifndef CORE_SAMPLES_GROUPING_H_
#define CORE_SAMPLES_GROUPING_H_

#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

// Numbers the groups of the held samples from 0. A sample without a group makes one of its own.
class Grouping {
 public:
  Grouping() = default;
  explicit Grouping(const Samples& samples);

  // If no two samples share a group, this is true and only the next may be called.
  bool empty() const { return labels_per_sample_ == 1; }
  // The number of all groups over that of all samples.
  double labels_per_sample() const { return labels_per_sample_; }

  // For each row, how many members of its group it stands for: its count, or 1 if it is in no
  // group.
  const Vector& members() const { return members_; }
  // For each sample, 1 / the size of its group.
  const Vector& shares() const { return shares_; }
  // For each sample, its weight over the mean weight in its group.
  const Vector& relative_weights() const { return relative_weights_; }

  // All positions, group after group.
  std::vector<int64_t> SamplesByGroup() const;
  // From a row for each sample to the sum for each group, and from there back to each member. A
  // group that several processes hold gets the sum of all.
  Matrix SumByGroup(const MatrixView& by_sample) const;
  Matrix ToMembers(const MatrixView& by_group) const;

 private:
  std::vector<int64_t> group_of_;
  int64_t count_ = 0;
  double labels_per_sample_ = 1;
  const Team* team_ = nullptr;
  int64_t divided_ = 0;  // The groups that several processes hold. They come first, on all of them.
  Vector members_;
  Vector shares_;
  Vector relative_weights_;
};

}  // namespace mixsense

#endif  // CORE_SAMPLES_GROUPING_H_
