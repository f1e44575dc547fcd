// The design kinds whose A is an outer product u v' that is never formed. A kind only says how its
// records give u and v; every pass over it, and so the whole solver, is built on that.
#ifndef CORE_SAMPLES_OUTER_KIND_H_
#define CORE_SAMPLES_OUTER_KIND_H_

#include <cstdint>
#include <optional>
#include <string>

#include "absl/strings/string_view.h"
#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

// The side of u, or that of v.
enum class Side { kRows, kColumns };

inline Side Opposite(Side side) { return side == Side::kRows ? Side::kColumns : Side::kRows; }
inline int64_t LengthOf(Side side, Shape shape) {
  return side == Side::kRows ? shape.rows : shape.cols;
}

// Below, x_i is sample i's u or v, as `side` says.
class OuterKind {
 public:
  virtual ~OuterKind() = default;

  virtual absl::string_view name() const = 0;
  virtual int64_t Width(Shape shape) const = 0;
  // Whether u and v are columns of the identity.
  virtual bool is_sparse() const = 0;
  // What a user calls the number at this position of a record: "v[3]".
  virtual std::string NameOf(Shape shape, int64_t position) const = 0;
  // If that number cannot have this finite value: why, and what to do.
  virtual std::optional<std::string> FaultOf(Shape shape, int64_t position, double value) const = 0;

  // products(i, j) = <x_i, column j of factor>
  virtual void Project(Shape shape, const SampleBlock& block, Side side, const Matrix& factor,
                       Eigen::Ref<Matrix> products) const = 0;
  // Column j of sums += the sum of coefficients(i, j) x_i.
  virtual void Accumulate(Shape shape, const SampleBlock& block, Side side,
                          const MatrixView& coefficients, Matrix& sums) const = 0;
  // The x_i, as columns.
  virtual Matrix Expand(Shape shape, const SampleBlock& block, Side side) const = 0;
};

const OuterKind& RankOneKind();
const OuterKind& EntryKind();

// Null for dense designs.
inline const OuterKind* OuterKindOf(DesignKind kind) {
  if (kind == DesignKind::kDense) return nullptr;
  return kind == DesignKind::kRankOne ? &RankOneKind() : &EntryKind();
}

inline bool IsSparse(const Design& design) {
  return !design.is_dense() && OuterKindOf(design.kind)->is_sparse();
}

}  // namespace mixsense

#endif  // CORE_SAMPLES_OUTER_KIND_H_
