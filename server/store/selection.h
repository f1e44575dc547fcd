#ifndef SERVER_STORE_SELECTION_H_
#define SERVER_STORE_SELECTION_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "core/samples/range_set.h"
#include "core/samples/sample_range.h"

namespace mixsense {

struct Retractions {
  int64_t revision = 0;  // Rises with each change. Positions hold only within one revision.
  RangeSet samples;
};

// The samples of a range that were not retracted at some moment.
struct Selection {
  SampleRange range;
  std::shared_ptr<const Retractions> retractions = std::make_shared<Retractions>();

  const RangeSet& retracted() const { return retractions->samples; }
  SampleRange positions() const { return retracted().PositionsOf(range); }
  int64_t count() const { return positions().count(); }
  // How many samples of another range were not retracted at that moment.
  int64_t CountOf(SampleRange other) const { return retracted().PositionsOf(other).count(); }
  // The shortest range of numbers that holds `part` of the selected samples, counted from 0.
  SampleRange NumbersOf(SampleRange part) const {
    const int64_t first = positions().begin;
    return retracted().NumbersAt({first + part.begin, first + part.end});
  }
};

}  // namespace mixsense

#endif  // SERVER_STORE_SELECTION_H_
