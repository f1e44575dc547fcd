#include "core/samples/range_set.h"

#include <algorithm>
#include <utility>

namespace mixsense {

RangeSet::RangeSet(std::vector<SampleRange> ranges) {
  std::sort(ranges.begin(), ranges.end(),
            [](SampleRange a, SampleRange b) { return a.begin < b.begin; });
  for (const SampleRange range : ranges) {
    if (range.count() <= 0) continue;
    if (ranges_.empty() || ranges_.back().end < range.begin) ranges_.push_back(range);
    ranges_.back().end = std::max(ranges_.back().end, range.end);
  }
  int64_t left_out = 0;
  for (const SampleRange range : ranges_) {
    left_out += range.count();
    positions_.push_back(range.end - left_out);
  }
}

RangeSet RangeSet::With(std::vector<SampleRange> more) const {
  more.insert(more.end(), ranges_.begin(), ranges_.end());
  return RangeSet(std::move(more));
}

std::vector<SampleRange> RangeSet::Inside(SampleRange range) const {
  std::vector<SampleRange> parts;
  if (range.count() <= 0) return parts;
  for (auto own = std::partition_point(ranges_.begin(), ranges_.end(),
                                       [&](SampleRange r) { return r.end <= range.begin; });
       own != ranges_.end() && own->begin < range.end; ++own) {
    parts.push_back({std::max(own->begin, range.begin), std::min(own->end, range.end)});
  }
  return parts;
}

std::vector<SampleRange> RangeSet::Outside(SampleRange range) const {
  std::vector<SampleRange> parts;
  for (const SampleRange inside : Inside(range)) {
    if (range.begin < inside.begin) parts.push_back({range.begin, inside.begin});
    range.begin = inside.end;
  }
  if (range.count() > 0) parts.push_back(range);
  return parts;
}

SampleRange RangeSet::NumbersAt(SampleRange positions) const {
  const int64_t begin = NumberAt(positions.begin);
  return {begin, positions.count() > 0 ? NumberAt(positions.end - 1) + 1 : begin};
}

std::vector<SampleRange> RangeSet::RunsAt(const std::vector<SampleRange>& positions,
                                          int64_t first) const {
  std::vector<SampleRange> runs;
  for (const auto [begin, end] : positions) {
    for (const SampleRange run : Outside(NumbersAt({first + begin, first + end})))
      runs.push_back(run);
  }
  return runs;
}

int64_t RangeSet::PositionOf(int64_t number) const {
  const auto begun = std::partition_point(ranges_.begin(), ranges_.end(),
                                          [&](SampleRange r) { return r.begin < number; }) -
                     ranges_.begin();
  if (begun == 0) return number;
  return positions_[begun - 1] + std::max<int64_t>(number - ranges_[begun - 1].end, 0);
}

int64_t RangeSet::NumberAt(int64_t position) const {
  const auto passed =
      std::upper_bound(positions_.begin(), positions_.end(), position) - positions_.begin();
  if (passed == 0) return position;
  return ranges_[passed - 1].end + position - positions_[passed - 1];
}

}  // namespace mixsense
