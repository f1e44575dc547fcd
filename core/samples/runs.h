#ifndef CORE_SAMPLES_RUNS_H_
#define CORE_SAMPLES_RUNS_H_

#include <algorithm>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "core/samples/map_merge.h"

namespace mixsense {

// So many rows at a time stay in the cache, and fit on the stack.
inline constexpr int64_t kRunLength = 512;
using RunArray = Eigen::Array<double, Eigen::Dynamic, 1, 0, kRunLength, 1>;

// Calls visit(first, count) on all threads, for such runs of rows.
inline void ForEachRun(int64_t rows, int64_t columns,
                       absl::FunctionRef<void(int64_t, int64_t)> visit) {
  MapSum(rows, {.per_sample = 50 * (columns + 1)}, [&](int64_t begin, int64_t end) {
    for (; begin < end; begin += kRunLength) visit(begin, std::min(kRunLength, end - begin));
    return 0;
  });
}

// Adds up what add(first, count, sums) gives for the runs of the held samples, and over the team.
inline Matrix SumOverRuns(const Samples& samples, int64_t rows, int64_t columns,
                          absl::FunctionRef<void(int64_t, int64_t, Matrix&)> add) {
  return SumOverSamples(samples, {.per_sample = 30 * columns}, [&](int64_t begin, int64_t end) {
    Matrix sums = Matrix::Zero(rows, columns);
    for (; begin < end; begin += kRunLength) add(begin, std::min(kRunLength, end - begin), sums);
    return sums;
  });
}

}  // namespace mixsense

#endif  // CORE_SAMPLES_RUNS_H_
