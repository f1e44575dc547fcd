#ifndef CORE_SAMPLES_RANGE_SET_H_
#define CORE_SAMPLES_RANGE_SET_H_

#include <cstdint>
#include <vector>

#include "core/samples/sample_range.h"

namespace mixsense {

// Samples that are left out of a stream. The others keep their numbers, and also have positions,
// which count them from 0 without gaps. Immutable.
class RangeSet {
 public:
  RangeSet() = default;
  // The ranges may be empty, overlap, and come in any order.
  explicit RangeSet(std::vector<SampleRange> ranges);

  // Rising, with gaps between them.
  const std::vector<SampleRange>& ranges() const { return ranges_; }
  bool empty() const { return ranges_.empty(); }
  RangeSet With(std::vector<SampleRange> more) const;

  // The parts of `range` that are in the set, and those that are not.
  std::vector<SampleRange> Inside(SampleRange range) const;
  std::vector<SampleRange> Outside(SampleRange range) const;

  // The positions of the samples of `numbers` that are not in the set.
  SampleRange PositionsOf(SampleRange numbers) const {
    return {PositionOf(numbers.begin), PositionOf(numbers.end)};
  }
  // The shortest range that holds the samples at `positions`.
  SampleRange NumbersAt(SampleRange positions) const;
  // The numbers of exactly the samples at `positions`, which are counted from the position `first`.
  std::vector<SampleRange> RunsAt(const std::vector<SampleRange>& positions, int64_t first) const;

 private:
  int64_t PositionOf(int64_t number) const;
  int64_t NumberAt(int64_t position) const;

  std::vector<SampleRange> ranges_;
  std::vector<int64_t> positions_;  // For each range, that of the sample after it.
};

}  // namespace mixsense

#endif  // CORE_SAMPLES_RANGE_SET_H_
