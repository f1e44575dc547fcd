// What the samples of one dataset look like.
#ifndef CORE_SAMPLES_DESIGN_H_
#define CORE_SAMPLES_DESIGN_H_

#include <cstdint>
#include <string>
#include <type_traits>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/kernels/narrow.h"

namespace mixsense {

// The size n1 x n2 of each hidden matrix.
struct Shape {
  int64_t rows = 0;
  int64_t cols = 0;

  int64_t size() const { return rows * cols; }
  // With one row or one column, the problem is mixed linear regression.
  bool is_vector() const { return rows == 1 || cols == 1; }
  bool operator==(const Shape&) const = default;
};

// "120x120", and back. A lone number p reads as p x 1.
std::string ToString(Shape shape);
absl::StatusOr<Shape> ParseShape(absl::string_view text);
absl::Status ValidateShape(Shape shape);

enum class DesignKind {
  kDense,    // A record is A in row-major order.
  kRankOne,  // A = u v'. A record is u, then v.
  kEntry,    // y is one entry of M. A record is its row and its column, counted from 0.
};

// "dense", "rank_one" or "entry", and back.
std::string ToString(DesignKind kind);
absl::StatusOr<DesignKind> ParseDesignKind(absl::string_view text);

// The last three are the narrow types. Entries never have one.
enum class ScalarType { kFloat32, kFloat64, kUint8, kInt8, kFloat16 };

template <typename A>
inline constexpr ScalarType kScalarTypeOf = std::is_same_v<A, float>     ? ScalarType::kFloat32
                                            : std::is_same_v<A, uint8_t> ? ScalarType::kUint8
                                            : std::is_same_v<A, int8_t>  ? ScalarType::kInt8
                                            : std::is_same_v<A, Float16> ? ScalarType::kFloat16
                                                                         : ScalarType::kFloat64;

// Returns visit(A()) for the C++ type A that `type` stands for.
template <typename Visit>
auto WithScalar(ScalarType type, Visit visit) {
  if (type == ScalarType::kFloat32) return visit(float{});
  if (type == ScalarType::kUint8) return visit(uint8_t{});
  if (type == ScalarType::kInt8) return visit(int8_t{});
  if (type == ScalarType::kFloat16) return visit(Float16{});
  return visit(double{});
}

inline int64_t SizeOf(ScalarType type) {
  return WithScalar(type, [](auto scalar) { return int64_t{sizeof(scalar)}; });
}
inline bool IsNarrow(ScalarType type) { return SizeOf(type) < SizeOf(ScalarType::kFloat32); }
// float32 in place of a narrow type.
inline ScalarType Widened(ScalarType type) { return IsNarrow(type) ? ScalarType::kFloat32 : type; }
// A type that holds the values of both: their own if they agree, or else float32 or float64.
inline ScalarType CommonType(ScalarType one, ScalarType other) {
  if (one == other) return one;
  return Widened(one) == Widened(other) ? Widened(one) : ScalarType::kFloat64;
}

// Whatever its kind, one sample's design is a record of width() scalars, so code that only moves
// samples needs to know nothing else.
struct Design {
  DesignKind kind = DesignKind::kDense;
  Shape shape;

  int64_t width() const;
  bool is_dense() const { return kind == DesignKind::kDense; }
  // Whether this is mixed linear regression.
  bool is_vector() const { return is_dense() && shape.is_vector(); }
  bool operator==(const Design&) const = default;
};

// Also refuses a shape that does not suit the kind.
absl::Status ValidateDesign(const Design& design);

}  // namespace mixsense

#endif  // CORE_SAMPLES_DESIGN_H_
