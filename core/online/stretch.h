#ifndef CORE_ONLINE_STRETCH_H_
#define CORE_ONLINE_STRETCH_H_

#include <memory>
#include <utility>
#include <vector>

#include "core/samples/range_set.h"
#include "core/samples/samples.h"

namespace mixsense {

// Consecutive samples of a stream, with their positions in it.
struct Stretch {
  Samples samples;
  SampleRange range;

  // The samples of these parts of `range`, one after another.
  Samples Of(const std::vector<SampleRange>& parts) const {
    std::vector<SampleBlock> blocks;
    for (const SampleRange part : parts) {
      const Samples slice = samples.Slice(part.begin - range.begin, part.end - range.begin);
      blocks.insert(blocks.end(), slice.blocks().begin(), slice.blocks().end());
    }
    return {samples.design(), std::move(blocks), std::make_shared<Samples>(samples)};
  }
  Samples Without(const RangeSet& left_out) const { return Of(left_out.Outside(range)); }
};

}  // namespace mixsense

#endif  // CORE_ONLINE_STRETCH_H_
