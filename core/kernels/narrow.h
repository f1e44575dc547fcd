// The types of design that are narrower than any arithmetic. A float holds each of their values.
#ifndef CORE_KERNELS_NARROW_H_
#define CORE_KERNELS_NARROW_H_

#include <bit>
#include <cstdint>
#include <type_traits>

namespace mixsense {

// IEEE 754 half precision, as in NumPy's float16.
struct Float16 {
  uint16_t bits;

  bool is_finite() const { return (bits & 0x7C00) != 0x7C00; }

  // NOLINTNEXTLINE(google-explicit-constructor): exact, like the integers' conversion.
  operator float() const {
    const uint32_t magnitude = bits & 0x7FFFU;
    const uint32_t exponent_shift = (is_finite() ? 127U - 15U : 255U - 31U) << 23;
    const float size = magnitude < 0x400 ? static_cast<float>(magnitude) * 0x1p-24F
                                         : std::bit_cast<float>((magnitude << 13) + exponent_shift);
    return bits == magnitude ? size : -size;
  }
};

template <typename A>
concept Narrow =
    std::is_same_v<A, uint8_t> || std::is_same_v<A, int8_t> || std::is_same_v<A, Float16>;

}  // namespace mixsense

#endif  // CORE_KERNELS_NARROW_H_
