// The arrays in which users hand over each kind of design, in files and on the wire alike, and
// where each lies in a record. Code that moves designs in or out loops over these.
#ifndef CORE_SAMPLES_DESIGN_ARRAYS_H_
#define CORE_SAMPLES_DESIGN_ARRAYS_H_

#include <algorithm>
#include <array>
#include <cstdint>
#include <string>
#include <type_traits>
#include <vector>

#include "core/samples/map_merge.h"
#include "core/samples/samples.h"

namespace mixsense {

inline constexpr std::array kDesignKinds = {DesignKind::kDense, DesignKind::kRankOne,
                                            DesignKind::kEntry};

struct DesignArray {
  std::string name;            // "A", "u", "v" or "index".
  std::vector<int64_t> sides;  // Its shape, without the first axis, which runs over the samples.
  int64_t offset = 0;          // Where a sample's part starts in the record.
  int64_t length = 0;          // The product of the sides.
  bool is_index = false;       // Then it travels as int64.
};

// In the order of the record. The names depend on the kind alone.
std::vector<DesignArray> ArraysOf(const Design& design);

// A narrow type takes only its own values.
template <typename From, typename To>
void CopyScalars(const From* values, int64_t count, To* out) {
  if constexpr (!Narrow<To> || std::is_same_v<From, To>) std::copy_n(values, count, out);
}

// Copies `array` out of a block's records, which have `width` scalars each.
template <typename T>
void UnpackArray(const DesignArray& array, const SampleBlock& block, int64_t width, T* values) {
  WithDesigns(block, [&](const auto* records) {
    for (int64_t i = 0; i < block.count; ++i) {
      CopyScalars(records + i * width + array.offset, array.length, values + i * array.length);
    }
  });
}

// Copies `count` samples' parts of `array` into their records.
template <typename T, typename Scalar>
void PackArray(const DesignArray& array, const T* values, int64_t count, int64_t width,
               Scalar* records) {
  for (int64_t i = 0; i < count; ++i) {
    CopyScalars(values + i * array.length, array.length, records + i * width + array.offset);
  }
}

}  // namespace mixsense

#endif  // CORE_SAMPLES_DESIGN_ARRAYS_H_
