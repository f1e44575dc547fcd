#include <cmath>

#include "absl/strings/str_format.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_kind.h"

namespace mixsense {
namespace {

class Entry final : public OuterKind {
 public:
  absl::string_view name() const override { return "entry"; }
  int64_t Width(Shape) const override { return 2; }
  bool is_sparse() const override { return true; }

  std::string NameOf(Shape, int64_t position) const override {
    return position == 0 ? "the row" : "the column";
  }

  std::optional<std::string> FaultOf(Shape shape, int64_t position, double value) const override {
    const int64_t length = position == 0 ? shape.rows : shape.cols;
    if (value >= 0 && value < static_cast<double>(length) && value == std::floor(value)) {
      return std::nullopt;
    }
    return absl::StrFormat(
        "is %.15g, out of range for the shape %s. Give a whole number from 0 to %d", value,
        ToString(shape), length - 1);
  }

  void Project(Shape, const SampleBlock& block, Side side, const Matrix& factor,
               Eigen::Ref<Matrix> products) const override {
    for (Eigen::Index j = 0; j < factor.cols(); ++j) {
      const double* from = factor.col(j).data();
      double* to = products.col(j).data();
      ForEachIndex(block, side, [=](int64_t i, int64_t index) { to[i] = from[index]; });
    }
  }

  // Two columns at a time, so that the additions of sorted samples do not wait for one another.
  void Accumulate(Shape, const SampleBlock& block, Side side, const MatrixView& coefficients,
                  Matrix& sums) const override {
    for (Eigen::Index j = 0; j < sums.cols(); j += 2) {
      const double* from = coefficients.col(j).data();
      double* to = sums.col(j).data();
      if (j + 1 == sums.cols()) {
        ForEachIndex(block, side, [=](int64_t i, int64_t index) { to[index] += from[i]; });
        return;
      }
      const double* next_from = coefficients.col(j + 1).data();
      double* next_to = sums.col(j + 1).data();
      ForEachIndex(block, side, [=](int64_t i, int64_t index) {
        to[index] += from[i];
        next_to[index] += next_from[i];
      });
    }
  }

  Matrix Expand(Shape shape, const SampleBlock& block, Side side) const override {
    Matrix expanded = Matrix::Zero(LengthOf(side, shape), block.count);
    ForEachIndex(block, side, [&](int64_t i, int64_t index) { expanded(index, i) = 1; });
    return expanded;
  }

 private:
  template <typename Visit>
  static void ForEachIndex(const SampleBlock& block, Side side, Visit visit) {
    WithFloats(block, [&](const auto* records) {
      const auto* indices = records + (side == Side::kRows ? 0 : 1);
      for (int64_t i = 0; i < block.count; ++i) visit(i, static_cast<int64_t>(indices[2 * i]));
    });
  }
};

}  // namespace

const OuterKind& EntryKind() {
  static const auto* const kKind = new Entry;
  return *kKind;
}

}  // namespace mixsense
