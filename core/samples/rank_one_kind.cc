#include "absl/strings/str_cat.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_kind.h"

namespace mixsense {
namespace {

class RankOne final : public OuterKind {
 public:
  absl::string_view name() const override { return "rank_one"; }
  int64_t Width(Shape shape) const override { return shape.rows + shape.cols; }
  bool is_sparse() const override { return false; }

  std::string NameOf(Shape shape, int64_t position) const override {
    return position < shape.rows ? absl::StrCat("u[", position, "]")
                                 : absl::StrCat("v[", position - shape.rows, "]");
  }

  std::optional<std::string> FaultOf(Shape, int64_t, double) const override { return std::nullopt; }

  void Project(Shape shape, const SampleBlock& block, Side side, const Matrix& factor,
               Eigen::Ref<Matrix> products) const override {
    WithVectors(shape, block, side,
                [&](auto vectors) { DotRows(vectors, ColumnsOf(factor), ColumnsOf(products)); });
  }

  void Accumulate(Shape shape, const SampleBlock& block, Side side, const MatrixView& coefficients,
                  Matrix& sums) const override {
    const Matrix by_sample = coefficients.transpose();
    WithVectors(shape, block, side, [&](auto vectors) {
      AddWeightedRows(vectors, ColumnsOf(by_sample), ColumnsOf(sums));
    });
  }

  Matrix Expand(Shape shape, const SampleBlock& block, Side side) const override {
    Matrix expanded(LengthOf(side, shape), block.count);
    WithVectors(shape, block, side, [&](auto vectors) {
      for (int64_t i = 0; i < vectors.count; ++i) {
        std::copy_n(vectors.row(i), vectors.length, expanded.col(i).data());
      }
    });
    return expanded;
  }

 private:
  template <typename Visit>
  void WithVectors(Shape shape, const SampleBlock& block, Side side, Visit visit) const {
    WithDesigns(block, [&]<typename A>(const A* records) {
      visit(Rows<const A>{records + (side == Side::kRows ? 0 : shape.rows), block.count,
                          LengthOf(side, shape), Width(shape)});
    });
  }
};

}  // namespace

const OuterKind& RankOneKind() {
  static const auto* const kKind = new RankOne;
  return *kKind;
}

}  // namespace mixsense
