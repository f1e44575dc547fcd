#include <algorithm>
#include <bit>
#include <cstdint>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "core/samples/map_merge.h"
#include "core/samples/passes.h"
#include "core/samples/screening.h"

namespace mixsense {
namespace {

// Rows that are equal by chance come with others that share only the response, and others that
// share only the design. Equal rows are copies if either kind is this rare beside them, and if the
// distinct rows hold at least so many numbers.
constexpr double kMostNearMisses = 0.1;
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

// The positions of all responses that are tied, and of a few others: a sieve of bits that fits the
// cache is far quicker than a table of the values.
std::vector<int64_t> MayBeTied(const Vector& responses) {
  const uint64_t size = std::bit_ceil<uint64_t>(16 * responses.size());
  std::vector<bool> seen(size);
  std::vector<bool> twice(size);
  const auto slot = [&](int64_t i) {
    return (Mixed(1, BitsOf(responses[i])) * 0x9E3779B97F4A7C15ULL >> 20) & (size - 1);
  };
  for (int64_t i = 0; i < responses.size(); ++i) (seen[slot(i)] ? twice : seen)[slot(i)] = true;
  std::vector<int64_t> positions;
  for (int64_t i = 0; i < responses.size(); ++i) {
    if (twice[slot(i)]) positions.push_back(i);
  }
  return positions;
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
  std::vector<int64_t> tied = MayBeTied(responses);
  tied = Tied(tied, responses, Vector::Zero(std::ssize(tied)));
  if (width > kGlance && !tied.empty())
    tied = Tied(tied, responses, DesignHashes(samples.Select(tied), width / kGlance | 1));
  if (tied.empty()) return samples;
  if (Tied(tied, responses, DesignHashes(samples.Select(tied), 1)).empty()) return samples;

  const Vector hashes = DesignHashes(samples, 1);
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
  const int64_t near_misses = distinct - std::max(CountDistinct(responses), CountDistinct(hashes));
  if (distinct * width < kLeastNumbers ||
      near_misses > kMostNearMisses * std::min(distinct, samples.count() - distinct))
    return samples;
  return samples.Select(firsts).WithArray(&SampleBlock::weights, std::move(sums));
}

}  // namespace mixsense
