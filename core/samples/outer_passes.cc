#include "core/samples/outer_passes.h"

#include "core/samples/map_merge.h"

namespace mixsense {
namespace {

// A block's vectors and coefficients stay in the cache.
constexpr int64_t kOuterBlock = 256;

const OuterKind& KindOf(const Samples& samples) { return *OuterKindOf(samples.design().kind); }

int64_t CostOfSide(const Samples& samples, Side side) {
  return KindOf(samples).is_sparse() ? 16 : LengthOf(side, samples.shape()) + 16;
}

// Calls visit(block, first) on every block, on all threads.
template <typename Visit>
void VisitBlocks(const Samples& samples, int64_t per_sample, Visit visit) {
  const int64_t count = samples.held().count();
  const int64_t parts = CountParts(count, {.per_sample = per_sample});
  ParallelFor(parts, [&](int64_t part) {
    ForEachBlock(samples, part * count / parts, (part + 1) * count / parts, kOuterBlock, visit);
  });
}

// The rows x cols sum to which add(block, first, sum) adds each block.
template <typename Add>
Matrix SumBlocks(const Samples& samples, int64_t per_sample, int64_t rows, int64_t cols, Add add) {
  const PassCost cost{.per_sample = per_sample, .result_size = rows * cols};
  return SumOverSamples(samples, cost, [&](int64_t begin, int64_t end) {
    Matrix sum = Matrix::Zero(rows, cols);
    ForEachBlock(samples, begin, end, kOuterBlock,
                 [&](const SampleBlock& block, int64_t first) { add(block, first, sum); });
    return sum;
  });
}

}  // namespace

Matrix SideProducts(const Samples& samples, Side side, const Matrix& factor) {
  Matrix products(samples.held().count(), factor.cols());
  if (factor.cols() == 0) return products;
  VisitBlocks(samples, CostOfSide(samples, side) * factor.cols(),
              [&](const SampleBlock& block, int64_t first) {
                KindOf(samples).Project(samples.shape(), block, side, factor,
                                        products.middleRows(first, block.count));
              });
  return products;
}

Matrix SideSums(const Samples& samples, Side side, const Matrix& coefficients) {
  const int64_t length = LengthOf(side, samples.shape());
  if (coefficients.cols() == 0) return Matrix::Zero(length, 0);
  return SumBlocks(samples, CostOfSide(samples, side) * coefficients.cols(), length,
                   coefficients.cols(), [&](const SampleBlock& block, int64_t first, Matrix& sum) {
                     KindOf(samples).Accumulate(samples.shape(), block, side,
                                                coefficients.middleRows(first, block.count), sum);
                   });
}

Matrix SideMoments(const Samples& samples, Side side, const Vector& weights) {
  const int64_t length = LengthOf(side, samples.shape());
  Matrix moments = SumBlocks(
      samples, length * length, length, length,
      [&](const SampleBlock& block, int64_t first, Matrix& sum) {
        const Matrix vectors = KindOf(samples).Expand(samples.shape(), block, side);
        const Matrix weighted = vectors * weights.segment(first, block.count).asDiagonal();
        AddLowerTriangle(ColumnsOf(vectors), ColumnsOf(weighted), ColumnsOf(sum));
      });
  MirrorUpper(moments);
  return moments;
}

Vector SideSquares(const Samples& samples, Side side, const Vector& weights) {
  if (KindOf(samples).is_sparse()) return SideSums(samples, side, weights);
  const int64_t length = LengthOf(side, samples.shape());
  return SumBlocks(samples, 8 * length, length, 1,
                   [&](const SampleBlock& block, int64_t first, Matrix& sum) {
                     const Matrix vectors = KindOf(samples).Expand(samples.shape(), block, side);
                     sum += Times(vectors.cwiseAbs2(), weights.segment(first, block.count));
                   });
}

Matrix MeasureOuter(const Samples& samples, const Matrix& models) {
  const Shape shape = samples.shape();
  // A record, read by columns, is the transpose of its matrix.
  const Matrix transposes = models.reshaped(shape.cols, shape.rows * models.cols());
  Matrix products(samples.held().count(), models.cols());
  VisitBlocks(samples, models.size(), [&](const SampleBlock& block, int64_t first) {
    Matrix images(block.count, transposes.cols());
    KindOf(samples).Project(shape, block, Side::kColumns, transposes, images);
    const Matrix left = KindOf(samples).Expand(shape, block, Side::kRows).transpose();
    for (Eigen::Index k = 0; k < models.cols(); ++k) {
      products.col(k).segment(first, block.count) =
          RowDots(images.middleCols(k * shape.rows, shape.rows), left);
    }
  });
  return products;
}

Matrix CombineOuter(const Samples& samples, const Matrix& coefficients) {
  const Shape shape = samples.shape();
  const int64_t count = coefficients.cols();
  const auto add = [&](const SampleBlock& block, int64_t first, Matrix& transposes) {
    const Matrix left = KindOf(samples).Expand(shape, block, Side::kRows);
    const Matrix right = KindOf(samples).Expand(shape, block, Side::kColumns);
    for (Eigen::Index k = 0; k < count; ++k) {
      const Matrix weighted = left * coefficients.col(k).segment(first, block.count).asDiagonal();
      auto sum = transposes.middleCols(k * shape.rows, shape.rows);
      AddWeightedRows(ColumnsOf(right), ColumnsOf(weighted), ColumnsOf(sum));
    }
  };
  return SumBlocks(samples, shape.size() * count, shape.cols, shape.rows * count, add)
      .reshaped(shape.size(), count);
}

}  // namespace mixsense
