// A read-only view of samples that lie in memory or in mapped files.
#ifndef CORE_SAMPLES_SAMPLES_H_
#define CORE_SAMPLES_SAMPLES_H_

#include <cstdint>
#include <limits>
#include <memory>
#include <utility>
#include <vector>

#include "core/samples/design.h"
#include "core/samples/sample_range.h"

namespace mixsense {

class Team;

// The group of a sample that is in none.
inline constexpr int64_t kNoGroup = std::numeric_limits<int64_t>::min();

// Consecutive samples whose arrays are contiguous, each aligned to its scalar type.
struct SampleBlock {
  int64_t count = 0;
  ScalarType type = ScalarType::kFloat64;
  const void* designs = nullptr;      // count records of Design::width() scalars.
  const double* responses = nullptr;  // count values of y.
  const double* weights = nullptr;    // count values, or null for all ones.
  // count labels, or null for all kNoGroup. Samples with one label come from one component.
  const int64_t* groups = nullptr;
  const double* trials = nullptr;   // count values, or null for all ones. See Family::kBinomial.
  const double* offsets = nullptr;  // count terms of the linear predictor, or null for all zeros.
  // How many identical samples each of the count rows stands for, or null for all ones.
  const double* counts = nullptr;
  // count rows of gate_count features on which the components' weights depend. All blocks of one
  // Samples have the same gate_count.
  const double* gates = nullptr;
  int64_t gate_count = 0;

  // The samples [begin, end) of this block, given the width of a record.
  SampleBlock Slice(int64_t begin, int64_t end, int64_t width) const;
  double weight(int64_t sample) const { return weights == nullptr ? 1.0 : weights[sample]; }
  int64_t group(int64_t sample) const { return groups == nullptr ? kNoGroup : groups[sample]; }
};

// The arrays of SampleBlock that most samples do without. Each may be empty.
struct SampleExtras {
  std::vector<double> trials = {};
  std::vector<double> offsets = {};
  std::vector<double> counts = {};
  std::vector<double> gates = {};  // Row after row.
};

// A sequence of blocks, which may differ in scalar type. Copies and slices share the arrays and
// keep `owner` alive. Immutable, so any number of threads may read it.
class Samples {
 public:
  Samples() = default;
  Samples(Design design, std::vector<SampleBlock> blocks, std::shared_ptr<const void> owner);

  // Takes over the arrays. T is float or double, or for all but entries a Narrow type. `weights`
  // and `groups` may be empty.
  template <typename T>
  static Samples Own(Design design, std::vector<T> designs, std::vector<double> responses,
                     std::vector<double> weights = {}, std::vector<int64_t> groups = {});

  const Design& design() const { return design_; }
  Shape shape() const { return design_.shape; }
  int64_t count() const { return starts_.back(); }
  const std::vector<SampleBlock>& blocks() const { return blocks_; }
  bool all_float32() const { return type() == ScalarType::kFloat32; }
  // The CommonType of the blocks.
  ScalarType type() const;
  bool has_responses() const;
  bool has_groups() const;
  // Whether any block has this array, such as &SampleBlock::offsets.
  bool has(const double* SampleBlock::*array) const;
  int64_t gate_count() const { return blocks_.empty() ? 0 : blocks_[0].gate_count; }

  // The same samples with those of these arrays that are not empty, which it takes over.
  Samples With(SampleExtras extras) const;

  // The same samples, with a float32 copy of the designs that are narrow.
  Samples Widened() const;

  // The samples [begin, end).
  Samples Slice(int64_t begin, int64_t end) const;
  // The samples at these increasing positions.
  Samples Select(const std::vector<int64_t>& positions) const;

  // Internal: what follows serves the solver, and may change.

  // The same samples, divided among a team (see team.h); selections from them stay divided. Passes
  // then read the designs of the held samples alone, so the others need not be in memory.
  // Responses, weights and groups must be there for all. Every member must make the same calls.
  Samples SharedBy(std::shared_ptr<const Team> team) const;
  const Team* team() const { return team_.get(); }
  // The positions that this process holds: all, without a team.
  SampleRange held() const { return team_ == nullptr ? SampleRange{0, count()} : held_; }
  // Whether both are copies of one view, and so the same samples in the same order.
  bool Is(const Samples& other) const { return owner_ == other.owner_ && starts_ == other.starts_; }
  // The same samples in another order or a part of them, as a copy in one block. Groups are
  // numbered as they first appear, and a team shares the copy anew.
  Samples Copied(const std::vector<int64_t>& positions) const;
  // Without the team: the held samples; and all of them, of which no design may be read.
  Samples Held() const;
  Samples Unshared() const;
  // The same records under another shape: dense designs with as many entries, or entries of a
  // larger matrix.
  Samples Reshaped(Shape shape) const;
  // The same samples with other designs, of which `records` has the held ones.
  Samples WithDesigns(Design design, std::vector<double> records) const;

  // The same samples with one value for each in place of this array; without it, if there are none.
  Samples WithArray(const double* SampleBlock::*array, std::vector<double> values) const;

  // About `count` samples, in short runs spread evenly over the whole, so that sorted input is
  // still represented. A run follows the members of a group, wherever they lie.
  Samples Spread(int64_t count) const;
  // Each sample goes to one of the two at random; with two samples or more, neither stays empty.
  std::pair<Samples, Samples> Halve(uint64_t seed) const;

  // The samples from `begin` up to `end` or the end of begin's block, whichever comes first.
  SampleBlock BlockAt(int64_t begin, int64_t end) const;

 private:
  Design design_;
  std::vector<SampleBlock> blocks_;
  std::vector<int64_t> starts_ = {0};  // Each block's first position, then the count.
  std::shared_ptr<const void> owner_;
  std::shared_ptr<const Team> team_;
  SampleRange held_;
};

}  // namespace mixsense

#endif  // CORE_SAMPLES_SAMPLES_H_
