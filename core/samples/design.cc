#include "core/samples/design.h"

#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "core/samples/outer_kind.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Keeps rows * cols, and every count of bytes built on it, far from overflow. Any index
// is also exact as a float32.
constexpr int64_t kMaxSide = int64_t{1} << 24;

}  // namespace

std::string ToString(Shape shape) { return absl::StrCat(shape.rows, "x", shape.cols); }

absl::StatusOr<Shape> ParseShape(absl::string_view text) {
  const std::vector<absl::string_view> sides = absl::StrSplit(text, absl::ByAnyChar("xX"));
  Shape shape{.rows = 0, .cols = 1};
  if (sides.size() > 2 || !absl::SimpleAtoi(sides[0], &shape.rows) ||
      (sides.size() == 2 && !absl::SimpleAtoi(sides[1], &shape.cols))) {
    return absl::InvalidArgumentError(
        absl::StrCat("\"", text, "\" is not a shape. Write rows x columns, such as 120x80."));
  }
  RETURN_IF_ERROR(ValidateShape(shape));
  return shape;
}

absl::Status ValidateShape(Shape shape) {
  if (shape.rows < 1 || shape.cols < 1 || shape.rows > kMaxSide || shape.cols > kMaxSide) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the shape ", ToString(shape), " is impossible. Give sides from 1 to ", kMaxSide, "."));
  }
  return absl::OkStatus();
}

std::string ToString(DesignKind kind) {
  const OuterKind* outer = OuterKindOf(kind);
  return outer == nullptr ? "dense" : std::string(outer->name());
}

absl::StatusOr<DesignKind> ParseDesignKind(absl::string_view text) {
  for (const DesignKind kind : {DesignKind::kDense, DesignKind::kRankOne, DesignKind::kEntry}) {
    if (text == ToString(kind)) return kind;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", text, "\" is not a design kind. Use dense, rank_one or entry."));
}

int64_t Design::width() const {
  return is_dense() ? shape.size() : OuterKindOf(kind)->Width(shape);
}

absl::Status ValidateDesign(const Design& design) {
  RETURN_IF_ERROR(ValidateShape(design.shape));
  if (design.is_dense() || !design.shape.is_vector()) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(ToString(design.kind), " designs need at least two rows and two columns, not ",
                   ToString(design.shape), ". Give a larger shape, or use dense designs."));
}

}  // namespace mixsense
