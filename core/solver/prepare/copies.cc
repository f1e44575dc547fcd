#include "core/solver/prepare/copies.h"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <numeric>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "core/samples/map_merge.h"
#include "core/samples/passes.h"

namespace mixsense {
namespace {

// Equal rows are copies if the responses alone, or the designs alone, tell this share of the
// distinct rows apart; and if those rows hold at least so many numbers.
constexpr double kTellingShare = 0.9;
constexpr int64_t kLeastNumbers = 20;
// Most designs differ in these many entries already, so a first look reads no more.
constexpr int64_t kGlance = 64;

// The same on every machine, which a team needs.
uint64_t Mixed(uint64_t hash, uint64_t bits) {
  hash = (hash ^ bits) * 0x9E3779B97F4A7C15ULL;
  return hash ^ (hash >> 29);
}

uint64_t BitsOf(double value) { return std::bit_cast<uint64_t>(value + 0.0); }

// A hash of all but the response and the weight, for each of all samples. It reads every `stride`th
// entry of the design.
Vector DesignHashes(const Samples& samples, int64_t stride) {
  const int64_t width = samples.design().width();
  Vector hashes(samples.held().count());
  MapSum(hashes.size(), {.per_sample = 8 * width / stride}, [&](int64_t begin, int64_t end) {
    ForEachBlock(samples, begin, end, 256, [&](const SampleBlock& block, int64_t first) {
      WithDesigns(block, [&](const auto* designs) {
        for (int64_t i = 0; i < block.count; ++i) {
          uint64_t hash = Mixed(1, block.group(i));
          for (const double* array : {block.trials, block.offsets})
            hash = Mixed(hash, array ? BitsOf(array[i]) : 0);
          for (int64_t j = 0; j < block.gate_count; ++j)
            hash = Mixed(hash, BitsOf(block.gates[i * block.gate_count + j]));
          for (int64_t j = 0; j < width; j += stride)
            hash = Mixed(hash, BitsOf(designs[i * width + j]));
          hashes[first + i] = static_cast<double>(Mixed(hash, 0) >> 11);
        }
      });
    });
    return 0;
  });
  return GatherRows(samples, hashes);
}

using Row = std::pair<double, double>;

// Those of `positions` whose response and hash another of them has too.
std::vector<int64_t> Tied(const std::vector<int64_t>& positions, const Vector& responses,
                          const Vector& hashes) {
  absl::flat_hash_map<Row, int> counts(positions.size());
  for (size_t i = 0; i < positions.size(); ++i) ++counts[{responses[positions[i]], hashes[i]}];
  std::vector<int64_t> tied;
  for (size_t i = 0; counts.size() < positions.size() && i < positions.size(); ++i) {
    if (counts[{responses[positions[i]], hashes[i]}] > 1) tied.push_back(positions[i]);
  }
  return tied;
}

int64_t CountDistinct(const Vector& values) {
  return std::ssize(absl::flat_hash_set<double>(values.begin(), values.end(), values.size()));
}

}  // namespace

Samples MergeCopies(const Samples& samples) {
  // Counts already say which rows stand for several samples.
  if (samples.has(&SampleBlock::counts)) return samples;
  const int64_t width = samples.design().width();
  const Vector responses = Responses(samples.Unshared());
  std::vector<int64_t> tied(samples.count());
  std::iota(tied.begin(), tied.end(), 0);
  // Only samples that are still tied are looked at more closely; the others keep hashes of their
  // own.
  Vector hashes = -Vector::LinSpaced(samples.count(), 1, static_cast<double>(samples.count()));
  tied = Tied(tied, responses, Vector::Zero(samples.count()));
  if (width > kGlance && !tied.empty())
    tied = Tied(tied, responses, DesignHashes(samples.Select(tied), width / kGlance | 1));
  if (tied.empty()) return samples;
  const Vector of_tied = DesignHashes(samples.Select(tied), 1);
  if (Tied(tied, responses, of_tied).empty()) return samples;
  hashes(tied) = of_tied;

  const Vector weights = Weights(samples.Unshared());
  absl::flat_hash_map<Row, size_t> places(samples.count());
  std::vector<int64_t> firsts;
  std::vector<double> sums;
  for (int64_t i = 0; i < samples.count(); ++i) {
    const size_t place = places.try_emplace({responses[i], hashes[i]}, firsts.size()).first->second;
    if (place == firsts.size()) {
      firsts.push_back(i);
      sums.push_back(0);
    }
    sums[place] += weights[i];
  }
  const int64_t distinct = std::ssize(firsts);
  if (distinct * width < kLeastNumbers ||
      static_cast<double>(std::max(CountDistinct(responses), CountDistinct(hashes))) <
          kTellingShare * distinct)
    return samples;
  return samples.Select(firsts).WithArray(&SampleBlock::weights, std::move(sums));
}

}  // namespace mixsense
