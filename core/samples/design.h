// What the samples of one dataset look like.
#ifndef CORE_SAMPLES_DESIGN_H_
#define CORE_SAMPLES_DESIGN_H_

#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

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

enum class ScalarType { kFloat32, kFloat64 };

inline int64_t SizeOf(ScalarType type) { return type == ScalarType::kFloat32 ? 4 : 8; }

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
