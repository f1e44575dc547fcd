// A completion of the entries that are neither copies nor wild.
#ifndef CORE_SOLVER_ENTRIES_ONE_MATRIX_H_
#define CORE_SOLVER_ENTRIES_ONE_MATRIX_H_

#include <cstdint>
#include <vector>

#include "core/model/mixture.h"
#include "core/samples/monitor.h"
#include "core/solver/entries/completion.h"
#include "core/solver/entries/entry_list.h"
#include "core/solver/options.h"

namespace mixsense {

struct OneMatrix {
  // The completion's unit: y - offset = center + scale * value.
  double center = 0;
  double scale = 1;
  bool constant = false;  // All values agree.
  double mass = 0;        // Of the entries that it rests on, and below of each line's.
  PerSide<Array> masses;
  Completion fit;
  // A column for each line. An entry is the inner product of its row's and its column's.
  PerSide<Matrix> means;
  // An entry's error has about the sum of its row's and its column's variance.
  PerSide<Array> variances;
  std::vector<int64_t> copies;  // Rising positions, as are the next.
  std::vector<int64_t> wild;

  double Predict(const SeenEntry& entry) const {
    return means[0].col(entry.lines[0]).dot(means[1].col(entry.lines[1]));
  }
  double Residual(const SeenEntry& entry) const {
    return (entry.value - center) / scale - Predict(entry);
  }
};

// Leaves the copies out of `entries`. `start` may be null, and is on the seen lines.
OneMatrix FitOneMatrix(EntryList& entries, const Component* start, const FitOptions& options,
                       const Monitor& monitor);

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_ONE_MATRIX_H_
