#include "core/solver/prepare/compacted.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "core/samples/map_merge.h"
#include "core/samples/passes.h"

namespace mixsense {

Matrix RecordsOf(const Samples& samples) {
  const int64_t width = samples.design().width();
  Matrix records(width, samples.held().count());
  ForEachBlock(samples, 0, records.cols(), 256, [&](const SampleBlock& block, int64_t first) {
    WithDesigns(block, [&](const auto* designs) {
      std::copy_n(designs, block.count * width, &records(0, first));
    });
  });
  return records;
}

Samples Compacted(const Samples& samples) {
  if (samples.team() != nullptr) return samples;
  const auto listed = [](const Matrix& values) {
    return std::vector<double>(values.data(), values.data() + values.size());
  };
  const auto copy = [&](const double* SampleBlock::*array, double absent) {
    return samples.has(array) ? listed(ValuesOf(samples, array, absent)) : std::vector<double>();
  };
  std::vector<int64_t> groups;
  if (samples.has_groups()) {
    for (const SampleBlock& block : samples.blocks()) {
      for (int64_t i = 0; i < block.count; ++i) groups.push_back(block.group(i));
    }
  }
  return Samples::Own(samples.design(), listed(RecordsOf(samples)),
                      copy(&SampleBlock::responses, 0), copy(&SampleBlock::weights, 1),
                      std::move(groups))
      .With({.trials = copy(&SampleBlock::trials, 1),
             .offsets = copy(&SampleBlock::offsets, 0),
             .counts = copy(&SampleBlock::counts, 1),
             .gates = listed(Gates(samples).transpose())});
}

}  // namespace mixsense
