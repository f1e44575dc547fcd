// The one way to visit samples: map over parts of them on all threads, and merge the small results.
// The parts depend on the work alone and merge in order, so the threads never change a result.
#ifndef CORE_SAMPLES_MAP_MERGE_H_
#define CORE_SAMPLES_MAP_MERGE_H_

#include <algorithm>
#include <bit>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

#include "core/kernels/kernels.h"
#include "core/samples/samples.h"
#include "core/samples/team.h"
#include "core/samples/threads.h"

namespace mixsense {

struct PassCost {
  int64_t per_sample = 1;   // Multiply-adds, roughly.
  int64_t result_size = 1;  // Numbers in the result of one part.
};

// Enough parts to share out, and few enough that starting and merging them costs little.
inline int64_t CountParts(int64_t samples, PassCost cost) {
  constexpr int64_t kLeastWork = 400'000;
  constexpr int64_t kWorkPerMergedNumber = 1024;
  constexpr int64_t kMostParts = 128;
  const int64_t work = samples * cost.per_sample;
  const int64_t affordable = work / (kWorkPerMergedNumber * std::max<int64_t>(cost.result_size, 1));
  const int64_t parts =
      std::min({work / kLeastWork, std::max<int64_t>(affordable, 2), samples, kMostParts});
  return static_cast<int64_t>(std::bit_floor<uint64_t>(std::max<int64_t>(parts, 1)));
}

// Merging halves as soon as both are done keeps only a few results alive at a time.
template <typename Map, typename Merge>
auto MapMergeParts(int64_t begin, int64_t end, int64_t parts, Map& map, Merge& merge)
    -> decltype(map(begin, end)) {
  if (parts == 1) return map(begin, end);
  const int64_t bounds[3] = {begin, (begin + end) / 2, end};
  std::optional<decltype(map(begin, end))> halves[2];
  InParallel([&] { halves[0] = MapMergeParts(bounds[0], bounds[1], parts / 2, map, merge); },
             [&] { halves[1] = MapMergeParts(bounds[1], bounds[2], parts / 2, map, merge); });
  merge(*halves[0], *halves[1]);
  return *std::move(halves[0]);
}

// Returns the merge of map(begin, end) over the parts of [0, count); merge(total, part) adds the
// result of later samples to that of earlier ones.
template <typename Map, typename Merge>
auto MapMerge(int64_t count, PassCost cost, Map map, Merge merge) {
  const int64_t parts = CountParts(count, cost);
  if (parts == 1) return map(int64_t{0}, count);
  std::optional<decltype(map(count, count))> total;
  Isolated([&] { total = MapMergeParts(0, count, parts, map, merge); });
  return *std::move(total);
}

// The same, for results that have +=.
template <typename Map>
auto MapSum(int64_t count, PassCost cost, Map map) {
  return MapMerge(count, cost, map, [](auto& total, const auto& part) { total += part; });
}

// The same for a matrix summed over samples: over those that are held here, then over the team.
template <typename Map>
Matrix SumOverSamples(const Samples& samples, PassCost cost, Map map) {
  return Total(samples, MapSum(samples.held().count(), cost, map));
}

// Calls visit(block, first) on consecutive blocks of at most `most` samples that cover
// [begin, end); `first` is the position of the block's first sample. Positions count from the first
// held sample.
template <typename Visit>
void ForEachBlock(const Samples& samples, int64_t begin, int64_t end, int64_t most, Visit visit) {
  const int64_t offset = samples.held().begin;
  while (begin < end) {
    const SampleBlock block = samples.BlockAt(offset + begin, offset + std::min(end, begin + most));
    visit(block, begin);
    begin += block.count;
  }
}

// Calls visit(pointer) with the block's designs in their own type.
template <typename Visit>
void WithDesigns(const SampleBlock& block, Visit visit) {
  WithScalar(block.type, [&]<typename A>(A) { visit(static_cast<const A*>(block.designs)); });
}

// The same for a block that is not narrow, such as one of entries: const float* or const double*.
template <typename Visit>
void WithFloats(const SampleBlock& block, Visit visit) {
  if (block.type == ScalarType::kFloat32) {
    visit(static_cast<const float*>(block.designs));
  } else {
    visit(static_cast<const double*>(block.designs));
  }
}

// Calls visit(record, i) for each sample of the block, with const float* or const double*. It suits
// work on single numbers: narrow records are widened for it, a few at a time.
template <typename Visit>
void ForEachRecord(const SampleBlock& block, int64_t width, Visit visit) {
  constexpr int64_t kWidenedValues = 4096;  // Half of a first-level cache.
  const bool narrow = IsNarrow(block.type);
  const int64_t step = narrow ? std::max<int64_t>(kWidenedValues / width, 1) : block.count;
  const auto widened = narrow ? std::make_unique_for_overwrite<float[]>(step * width) : nullptr;
  for (int64_t begin = 0; begin < block.count; begin += step) {
    SampleBlock piece{std::min(step, block.count - begin), block.type, block.designs};
    WithDesigns(block, [&]<typename A>(const A* designs) {
      if constexpr (Narrow<A>) {
        Widen(designs + begin * width, piece.count * width, widened.get());
        piece = {piece.count, ScalarType::kFloat32, widened.get()};
      }
    });
    WithFloats(piece, [&](const auto* records) {
      for (int64_t i = 0; i < piece.count; ++i) visit(records + i * width, begin + i);
    });
  }
}

}  // namespace mixsense

#endif  // CORE_SAMPLES_MAP_MERGE_H_
