#include "core/samples/samples.h"

#include <algorithm>
#include <array>
#include <cstddef>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "core/algebra/random.h"
#include "core/samples/grouping.h"
#include "core/samples/map_merge.h"
#include "core/samples/team.h"

namespace mixsense {

SampleBlock SampleBlock::Slice(int64_t begin, int64_t end, int64_t width) const {
  const auto from = [](const auto* array, int64_t first) {
    return array == nullptr ? nullptr : array + first;
  };
  return {.count = end - begin,
          .type = type,
          .designs = from(static_cast<const std::byte*>(designs), begin * width * SizeOf(type)),
          .responses = from(responses, begin),
          .weights = from(weights, begin),
          .groups = from(groups, begin),
          .trials = from(trials, begin),
          .offsets = from(offsets, begin),
          .counts = from(counts, begin),
          .gates = from(gates, begin * gate_count),
          .gate_count = gate_count};
}

Samples::Samples(Design design, std::vector<SampleBlock> blocks, std::shared_ptr<const void> owner)
    : design_(design), blocks_(std::move(blocks)), owner_(std::move(owner)) {
  std::erase_if(blocks_, [](const SampleBlock& block) { return block.count == 0; });
  starts_.reserve(blocks_.size() + 1);
  for (const SampleBlock& block : blocks_) starts_.push_back(starts_.back() + block.count);
}

template <typename T>
Samples Samples::Own(Design design, std::vector<T> designs, std::vector<double> responses,
                     std::vector<double> weights, std::vector<int64_t> groups) {
  struct Arrays {
    std::vector<T> designs;
    std::vector<double> responses;
    std::vector<double> weights;
    std::vector<int64_t> groups;
  };
  const auto arrays = std::make_shared<Arrays>(
      Arrays{std::move(designs), std::move(responses), std::move(weights), std::move(groups)});
  const SampleBlock block{
      .count = static_cast<int64_t>(arrays->designs.size()) / design.width(),
      .type = kScalarTypeOf<T>,
      .designs = arrays->designs.data(),
      .responses = arrays->responses.empty() ? nullptr : arrays->responses.data(),
      .weights = arrays->weights.empty() ? nullptr : arrays->weights.data(),
      .groups = arrays->groups.empty() ? nullptr : arrays->groups.data()};
  return {design, {block}, arrays};
}

template Samples Samples::Own(Design, std::vector<float>, std::vector<double>, std::vector<double>,
                              std::vector<int64_t>);
template Samples Samples::Own(Design, std::vector<double>, std::vector<double>, std::vector<double>,
                              std::vector<int64_t>);
template Samples Samples::Own(Design, std::vector<uint8_t>, std::vector<double>,
                              std::vector<double>, std::vector<int64_t>);
template Samples Samples::Own(Design, std::vector<int8_t>, std::vector<double>, std::vector<double>,
                              std::vector<int64_t>);
template Samples Samples::Own(Design, std::vector<Float16>, std::vector<double>,
                              std::vector<double>, std::vector<int64_t>);

ScalarType Samples::type() const {
  ScalarType common = blocks_.empty() ? ScalarType::kFloat32 : blocks_[0].type;
  for (const SampleBlock& block : blocks_) common = CommonType(common, block.type);
  return common;
}

Samples Samples::Widened() const {
  const auto copies = std::make_shared<std::pair<std::vector<std::vector<float>>, Samples>>();
  copies->second = *this;
  Samples widened = *this;
  widened.owner_ = copies;
  for (SampleBlock& block : widened.blocks_) {
    if (!IsNarrow(block.type)) continue;
    std::vector<float>& copy = copies->first.emplace_back(block.count * design_.width());
    mixsense::WithDesigns(block, [&]<typename A>(const A* narrow) {
      if constexpr (Narrow<A>) Widen(narrow, std::ssize(copy), copy.data());
    });
    block.type = ScalarType::kFloat32;
    block.designs = copy.data();
  }
  return widened;
}

bool Samples::has_responses() const {
  return std::all_of(blocks_.begin(), blocks_.end(),
                     [](const SampleBlock& block) { return block.responses != nullptr; });
}

bool Samples::has_groups() const {
  return std::any_of(blocks_.begin(), blocks_.end(),
                     [](const SampleBlock& block) { return block.groups != nullptr; });
}

bool Samples::has(const double* SampleBlock::*array) const {
  return std::any_of(blocks_.begin(), blocks_.end(),
                     [=](const SampleBlock& block) { return block.*array != nullptr; });
}

Samples Samples::WithArray(const double* SampleBlock::*array, std::vector<double> values) const {
  const auto arrays = std::make_shared<std::pair<std::vector<double>, std::shared_ptr<const void>>>(
      std::move(values), owner_);
  const int64_t width = std::ssize(arrays->first) / std::max<int64_t>(count(), 1);
  Samples changed = *this;
  changed.owner_ = arrays;
  for (size_t b = 0; b < blocks_.size(); ++b) {
    SampleBlock& block = changed.blocks_[b];
    block.*array = width == 0 ? nullptr : arrays->first.data() + starts_[b] * width;
    if (array == &SampleBlock::gates) block.gate_count = width;
  }
  return changed;
}

Samples Samples::With(SampleExtras extras) const {
  Samples changed = *this;
  for (const auto& [array, values] : {std::pair(&SampleBlock::trials, &extras.trials),
                                      std::pair(&SampleBlock::offsets, &extras.offsets),
                                      std::pair(&SampleBlock::counts, &extras.counts),
                                      std::pair(&SampleBlock::gates, &extras.gates)}) {
    if (!values->empty()) changed = changed.WithArray(array, std::move(*values));
  }
  return changed;
}

SampleBlock Samples::BlockAt(int64_t begin, int64_t end) const {
  const auto index = std::upper_bound(starts_.begin(), starts_.end(), begin) - starts_.begin() - 1;
  return blocks_[index].Slice(begin - starts_[index],
                              std::min(end, starts_[index + 1]) - starts_[index], design_.width());
}

Samples Samples::Slice(int64_t begin, int64_t end) const {
  std::vector<SampleBlock> blocks;
  for (; begin < end; begin += blocks.back().count) blocks.push_back(BlockAt(begin, end));
  Samples slice(design_, std::move(blocks), owner_);
  slice.team_ = team_;
  const int64_t first = end - slice.count();
  slice.held_ = {std::clamp(held_.begin, first, end) - first,
                 std::clamp(held_.end, first, end) - first};
  return slice;
}

Samples Samples::SharedBy(std::shared_ptr<const Team> team) const {
  Samples shared = *this;
  if (team != nullptr) shared.held_ = team->Share(count());
  shared.team_ = std::move(team);
  return shared;
}

Samples Samples::Unshared() const { return SharedBy(nullptr); }

Samples Samples::Held() const { return Slice(held().begin, held().end).Unshared(); }

Samples Samples::Reshaped(Shape shape) const {
  Samples reshaped = *this;
  reshaped.design_.shape = shape;
  return reshaped;
}

Samples Samples::WithDesigns(Design design, std::vector<double> records) const {
  const auto arrays =
      std::make_shared<std::pair<std::vector<double>, Samples>>(std::move(records), *this);
  const SampleRange own = held();
  std::vector<SampleBlock> blocks;
  for (int64_t begin = 0; begin < count(); begin += blocks.back().count) {
    const int64_t end = begin < own.begin ? own.begin : begin < own.end ? own.end : count();
    SampleBlock& block = blocks.emplace_back(BlockAt(begin, end));
    const bool is_held = begin >= own.begin && begin < own.end;
    block.type = ScalarType::kFloat64;
    block.designs = is_held ? arrays->first.data() + (begin - own.begin) * design.width() : nullptr;
  }
  Samples changed(design, std::move(blocks), arrays);
  changed.team_ = team_;
  changed.held_ = held_;
  return changed;
}

Samples Samples::Select(const std::vector<int64_t>& positions) const {
  std::vector<SampleBlock> blocks;
  for (size_t first = 0; first < positions.size();) {
    size_t last = first;
    while (last + 1 < positions.size() && positions[last + 1] == positions[last] + 1) ++last;
    for (; first <= last; first += blocks.back().count) {
      blocks.push_back(BlockAt(positions[first], positions[last] + 1));
    }
  }
  const auto chosen_before = [&](int64_t position) {
    return std::lower_bound(positions.begin(), positions.end(), position) - positions.begin();
  };
  Samples chosen(design_, std::move(blocks), owner_);
  chosen.team_ = team_;
  chosen.held_ = {chosen_before(held_.begin), chosen_before(held_.end)};
  return chosen;
}

Samples Samples::Copied(const std::vector<int64_t>& positions) const {
  const int64_t width = design_.width();
  const SampleRange own = held();
  // Each member fills in the designs that it holds.
  Matrix records = Matrix::Zero(width, std::ssize(positions));
  constexpr std::array kArrays = {&SampleBlock::responses, &SampleBlock::weights,
                                  &SampleBlock::trials, &SampleBlock::offsets,
                                  &SampleBlock::counts};
  std::array<std::vector<double>, kArrays.size()> values;
  std::vector<double> gates;
  std::vector<int64_t> groups;
  absl::flat_hash_map<int64_t, int64_t> numbers = {{kNoGroup, kNoGroup}};
  for (int64_t i = 0; i < std::ssize(positions); ++i) {
    const SampleBlock row = BlockAt(positions[i], positions[i] + 1);
    if (positions[i] >= own.begin && positions[i] < own.end)
      mixsense::WithDesigns(
          row, [&](const auto* record) { std::copy_n(record, width, &records(0, i)); });
    for (size_t a = 0; a < kArrays.size(); ++a) {
      const double absent = kArrays[a] == &SampleBlock::offsets ? 0 : 1;
      values[a].push_back(row.*kArrays[a] == nullptr ? absent : *(row.*kArrays[a]));
    }
    gates.insert(gates.end(), row.gates, row.gates + row.gate_count);
    groups.push_back(numbers.try_emplace(row.group(0), numbers.size()).first->second);
  }
  records = Total(*this, std::move(records));
  if (!has_groups()) groups.clear();
  Samples copy = Own(design_, std::vector(records.data(), records.data() + records.size()), {}, {},
                     std::move(groups));
  for (size_t a = 0; a < kArrays.size(); ++a) {
    if (has(kArrays[a])) copy = copy.WithArray(kArrays[a], std::move(values[a]));
  }
  return copy.With({.gates = std::move(gates)}).SharedBy(team_);
}

Samples Samples::Spread(int64_t count) const {
  if (count >= this->count()) return *this;
  // Runs keep reads sequential; at least a few hundred of them keep the choice representative.
  // Groups tell more the less they are cut, so their runs are longer.
  const int64_t run = has_groups() ? std::clamp<int64_t>(count / 64, 1, 64)
                                   : std::clamp<int64_t>(count / 1024 * 4, 1, 64);
  const int64_t runs = std::max<int64_t>(count / run, 1);
  std::vector<int64_t> positions;
  positions.reserve(runs * run);
  for (int64_t index = 0; index < runs; ++index) {
    // An irregular offset within each stretch defeats labels that repeat with a fixed period.
    const int64_t begin = index * this->count() / runs;
    const int64_t slack = (index + 1) * this->count() / runs - begin - run;
    const auto scrambled = static_cast<int64_t>((index * 0x9E3779B97F4A7C15ULL) >> 40);
    for (int64_t i = 0; i < run; ++i) positions.push_back(begin + scrambled % (slack + 1) + i);
  }
  if (const Grouping grouping(Unshared()); !grouping.empty()) {
    const std::vector<int64_t> order = grouping.SamplesByGroup();
    for (int64_t& position : positions) position = order[position];
    std::sort(positions.begin(), positions.end());
  }
  return Select(positions);
}

std::pair<Samples, Samples> Samples::Halve(uint64_t seed) const {
  std::vector<int64_t> halves[2];
  Random random(seed, 1);
  for (int64_t i = 0; i < count(); ++i) halves[i < 2 ? i : random.Below(2)].push_back(i);
  return {Select(halves[0]), Select(halves[1])};
}

}  // namespace mixsense
