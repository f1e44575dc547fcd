#include "core/samples/validation.h"

#include <cmath>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/kernels/kernels.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_kind.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The third moment multiplies three responses, three designs and a weight: 1e210 at most.
constexpr double kLargest = 1e30;

bool IsUsable(double value) { return std::abs(value) <= kLargest; }

absl::Status Unusable(int64_t sample, absl::string_view place, double value) {
  const std::string fault = std::isnan(value)   ? "NaN"
                            : std::isinf(value) ? "infinite"
                                                : absl::StrCat(value, ", beyond ", kLargest);
  return absl::InvalidArgumentError(absl::StrCat(
      "sample ", sample, " (counting from 0): ", place, " is ", fault,
      std::isfinite(value) ? ". Rescale the data" : ". Correct it", ", or leave the sample out."));
}

std::string NameOfNumber(const Design& design, int64_t position) {
  if (!design.is_dense()) return OuterKindOf(design.kind)->NameOf(design.shape, position);
  return absl::StrCat("A[", position / design.shape.cols, ", ", position % design.shape.cols, "]");
}

absl::Status CheckExtras(const SampleBlock& block, int64_t i, int64_t sample) {
  if (block.offsets != nullptr && !IsUsable(block.offsets[i])) {
    return Unusable(sample, "the offset", block.offsets[i]);
  }
  for (int64_t j = 0; j < block.gate_count; ++j) {
    const double gate = block.gates[i * block.gate_count + j];
    if (!IsUsable(gate)) return Unusable(sample, absl::StrCat("gate ", j), gate);
  }
  for (const auto& [name, values] :
       {std::pair("the number of trials", block.trials), std::pair("the count", block.counts)}) {
    if (values == nullptr) continue;
    if (!IsUsable(values[i])) return Unusable(sample, name, values[i]);
    if (values[i] < 0 || values[i] != std::floor(values[i])) {
      return absl::InvalidArgumentError(
          absl::StrCat("sample ", sample, " (counting from 0): ", name, " is ", values[i],
                       ". Give a whole number, 0 or more."));
    }
  }
  return absl::OkStatus();
}

// A quick look, which may raise a false alarm.
template <typename T>
bool AllUsable(const T* values, int64_t count) {
  if constexpr (std::is_same_v<T, Float16>) {
    uint16_t faults = 0;
    for (int64_t i = 0; i < count; ++i) faults |= !values[i].is_finite();
    return faults == 0;
  } else if constexpr (std::is_integral_v<T>) {
    return true;
  } else {
    return IsUsable(SumOfMagnitudes(values, count));
  }
}

template <typename T>
absl::Status CheckBlock(const SampleBlock& block, const T* designs, const Design& design,
                        int64_t first) {
  if (Narrow<T> && IsSparse(design)) {
    return absl::InvalidArgumentError("entries cannot have a narrow type. Give floats or doubles.");
  }
  const int64_t width = design.width();
  const OuterKind* outer = OuterKindOf(design.kind);
  const bool designs_pass = !IsSparse(design) && AllUsable(designs, block.count * width);
  for (int64_t i = 0; i < block.count; ++i) {
    for (int64_t j = 0; !designs_pass && j < width; ++j) {
      const double value = designs[i * width + j];
      if (!IsUsable(value)) return Unusable(first + i, NameOfNumber(design, j), value);
      if (outer == nullptr) continue;
      if (const std::optional<std::string> fault = outer->FaultOf(design.shape, j, value)) {
        return absl::InvalidArgumentError(absl::StrCat("sample ", first + i, " (counting from 0): ",
                                                       NameOfNumber(design, j), " ", *fault, "."));
      }
    }
    if (block.responses != nullptr && !IsUsable(block.responses[i])) {
      return Unusable(first + i, "y", block.responses[i]);
    }
    RETURN_IF_ERROR(CheckExtras(block, i, first + i));
    if (!IsUsable(block.weight(i))) return Unusable(first + i, "the weight", block.weight(i));
    if (block.weight(i) < 0) {
      return absl::InvalidArgumentError(
          absl::StrCat("sample ", first + i, " (counting from 0): the weight is ", block.weight(i),
                       ". Weights cannot be negative; give 0 to ignore a sample."));
    }
  }
  return absl::OkStatus();
}

absl::Status FirstInTeam(const Samples& samples, absl::Status own) {
  if (samples.team() == nullptr) return own;
  std::vector<double> characters(own.message().begin(), own.message().end());
  if (!own.ok()) characters.push_back(0);
  characters = samples.team()->Gather(characters);
  if (characters.empty()) return absl::OkStatus();
  return absl::InvalidArgumentError(
      std::string(characters.begin(), std::find(characters.begin(), characters.end(), 0)));
}

}  // namespace

absl::Status ValidateSamples(const Samples& samples) {
  if (samples.count() == 0) return absl::OkStatus();
  const int64_t width = samples.design().width();
  const auto check_part = [&](int64_t begin, int64_t end) {
    absl::Status status;
    ForEachBlock(
        samples, begin, end, (1 << 20) / width + 1, [&](const SampleBlock& block, int64_t first) {
          if (!status.ok()) return;
          WithDesigns(block, [&](const auto* designs) {
            status = CheckBlock(block, designs, samples.design(), samples.held().begin + first);
          });
        });
    return status;
  };
  return FirstInTeam(
      samples, MapMerge(samples.held().count(), {.per_sample = width}, check_part,
                        [](absl::Status& total, const absl::Status& part) { total.Update(part); }));
}

}  // namespace mixsense
