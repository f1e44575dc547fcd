#ifndef CORE_SAMPLES_RUNS_H_
#define CORE_SAMPLES_RUNS_H_

#include <algorithm>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "core/samples/map_merge.h"

namespace mixsense {

// Calls visit(first, count) on all threads, for runs of rows few enough to stay in the cache.
inline void ForEachRun(int64_t rows, int64_t columns,
                       absl::FunctionRef<void(int64_t, int64_t)> visit) {
  constexpr int64_t kRun = 512;
  MapSum(rows, {.per_sample = 50 * (columns + 1)}, [&](int64_t begin, int64_t end) {
    for (; begin < end; begin += kRun) visit(begin, std::min(kRun, end - begin));
    return 0;
  });
}

}  // namespace mixsense

#endif  // CORE_SAMPLES_RUNS_H_
