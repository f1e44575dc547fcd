#include "core/samples/quadratic_passes.h"

#include <algorithm>
#include <array>

#include "core/kernels/kernels.h"
#include "core/samples/map_merge.h"

namespace mixsense {
namespace {

// Gathers weighted feature vectors, and adds them to their Gram matrix many at a time.
template <typename T>
class GramSum {
 public:
  using Values = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;

  // Rows padded to whole cache lines make whole vectors for the kernel.
  explicit GramSum(int64_t size)
      : size_(size),
        features_(Values::Zero((size + kLine - 1) / kLine * kLine, kGathered)),
        weighted_(features_),
        sum_(Values::Zero(features_.rows(), size)) {}

  // Where the next vector goes; Commit takes it in.
  auto Next() { return features_.col(count_).head(size_); }
  void Commit(double weight) {
    weights_[count_] = static_cast<T>(weight);
    if (++count_ == kGathered) Flush();
  }

  // Only the upper triangle is set.
  Matrix Finish() {
    Flush();
    return sum_.topRows(size_).template cast<double>();
  }

 private:
  static constexpr int64_t kLine = 64 / sizeof(T);
  static constexpr int64_t kGathered = 64;

  void Flush() {
    for (int64_t j = 0; j < count_; ++j) {
      for (int64_t line = 0; line < features_.rows(); line += kLine) {
        weighted_.col(j).template segment<kLine>(line) =
            weights_[j] * features_.col(j).template segment<kLine>(line);
      }
    }
    Rows<const T> features = ColumnsOf(features_);
    features.count = count_;
    AddLowerTriangle(features, ColumnsOf(weighted_), ColumnsOf(sum_));
    count_ = 0;
  }

  int64_t size_;
  Values features_;
  Values weighted_;
  Values sum_;
  std::array<T, kGathered> weights_{};
  int64_t count_ = 0;
};

// Computes a FactorPair's features in the arithmetic T.
template <typename T>
class FeatureMap {
 public:
  using Values = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
  using Features = Eigen::Matrix<T, Eigen::Dynamic, 1>;

  FeatureMap(const FactorPair& pair, const Matrix& center, Shape shape)
      : shape_(shape),
        right_(pair.right.cast<T>()),
        left_rows_(pair.left.transpose().cast<T>()),
        offset_(Features::Zero(shape.rows * right_.cols() + shape.cols * left_rows_.rows() + 1)) {
    if (center.size() > 0) {
      const Features record = Flatten(center).cast<T>();
      Features of_center(size());
      Apply(record.data(), of_center.data());
      offset_ = -of_center;
    }
    offset_[size() - 1] = 1;
  }

  int64_t size() const { return offset_.size(); }

  template <typename A>
  void Apply(const A* design, T* features) const {
    const int64_t by_right = shape_.rows * right_.cols();
    const Rows<const A> rows{design, shape_.rows, shape_.cols};
    if (shape_.cols == 1 && by_right == size() - 1) {
      // A table's row: one dot product for each number would cost far more than the number.
      const T scale = right_(0, 0);
      const T* offset = offset_.data();
      for (int64_t i = 0; i < by_right; ++i) features[i] = scale * design[i] + offset[i];
      features[by_right] = offset_[by_right];
      return;
    }
    std::copy_n(offset_.data() + by_right, size() - by_right, features + by_right);
    if (by_right > 0) {
      DotRows(rows, ColumnsOf(right_), Rows<T>{features, right_.cols(), shape_.rows});
      Eigen::Map<Features>(features, by_right) += offset_.head(by_right);
    }
    if (left_rows_.size() > 0) {
      AddWeightedRows(rows, ColumnsOf(left_rows_),
                      Rows<T>{features + by_right, left_rows_.rows(), shape_.cols});
    }
  }

 private:
  Shape shape_;
  Values right_;
  Values left_rows_;
  Features offset_;
};

template <typename T>
std::vector<Matrix> SumFeatureGrams(const Samples& samples, const Matrix& center,
                                    const std::vector<FactorPair>& pairs, const Matrix& weights,
                                    const Vector& least) {
  const int64_t width = samples.design().width();
  std::vector<FeatureMap<T>> maps;
  PassCost cost{.per_sample = width + 100};
  for (const FactorPair& pair : pairs) {
    const int64_t size = maps.emplace_back(pair, center, samples.shape()).size();
    cost.per_sample += size * size / static_cast<int64_t>(pairs.size());
    cost.result_size += size * size;
  }
  const auto sum_part = [&](int64_t begin, int64_t end) {
    std::vector<GramSum<T>> sums;
    sums.reserve(maps.size());
    for (const FeatureMap<T>& map : maps) sums.emplace_back(map.size());
    ForEachBlock(samples, begin, end, end - begin, [&](const SampleBlock& block, int64_t first) {
      ForEachRecord(block, width, [&]<typename A>(const A* record, int64_t i) {
        if constexpr (sizeof(A) <= sizeof(T)) {
          for (Eigen::Index k = 0; k < weights.cols(); ++k) {
            if (std::abs(weights(first + i, k)) <= least[k]) continue;
            maps[k].Apply(record, sums[k].Next().data());
            sums[k].Commit(weights(first + i, k));
          }
        }
      });
    });
    std::vector<Matrix> grams;
    grams.reserve(sums.size());
    for (GramSum<T>& sum : sums) grams.push_back(sum.Finish());
    return grams;
  };
  return MapMerge(samples.held().count(), cost, sum_part,
                  [](std::vector<Matrix>& total, const std::vector<Matrix>& part) {
                    for (size_t k = 0; k < total.size(); ++k) total[k] += part[k];
                  });
}

// Calls visit(B', position) for the samples of [begin, end) that have weight. The transpose is how
// a row-major record reads as a column-major matrix.
template <typename T, typename Visit>
void ForEachCentered(const Samples& samples, const Matrix& center, const Vector& weights,
                     int64_t begin, int64_t end, Visit visit) {
  using Values = typename GramSum<T>::Values;
  const Shape shape = samples.shape();
  Values offset = Values::Zero(shape.cols, shape.rows);
  if (center.size() > 0) offset = center.transpose().cast<T>();
  Values transposed(shape.cols, shape.rows);
  ForEachBlock(samples, begin, end, end - begin, [&](const SampleBlock& block, int64_t first) {
    ForEachRecord(block, shape.size(), [&](const auto* record, int64_t i) {
      if (weights[first + i] == 0) return;
      std::transform(record, record + shape.size(), offset.data(), transposed.data(),
                     [](auto value, T middle) { return static_cast<T>(value) - middle; });
      visit(transposed, first + i);
    });
  });
}

template <typename T>
Matrix SumSideGram(const Samples& samples, const Matrix& center, Side side, const Matrix& other,
                   const Vector& weights) {
  using Values = typename GramSum<T>::Values;
  const int64_t size = LengthOf(side, samples.shape());
  const Values map = other.transpose().cast<T>();
  const PassCost cost{.per_sample = size * samples.shape().size(), .result_size = size * size};
  return SumOverSamples(samples, cost, [&](int64_t begin, int64_t end) {
    GramSum<T> sum(size);
    Values turned;
    Values mapped;
    const auto add = [&](const Values& transposed, int64_t position) {
      const Values* vectors = &transposed;
      if (side == Side::kRows) vectors = &(turned = transposed.transpose());
      if (map.size() > 0) {
        mapped.setZero(size, map.rows());
        AddWeightedRows(ColumnsOf(*vectors), ColumnsOf(map), ColumnsOf(mapped));
        vectors = &mapped;
      }
      for (Eigen::Index j = 0; j < vectors->cols(); ++j) {
        sum.Next() = vectors->col(j);
        sum.Commit(weights[position]);
      }
    };
    ForEachCentered<T>(samples, center, weights, begin, end, add);
    return sum.Finish();
  });
}

bool IsSingle(const Samples& samples, Precision precision) {
  return precision == Precision::kSingle && samples.type() != ScalarType::kFloat64;
}

}  // namespace

std::vector<Matrix> FeatureGrams(const Samples& samples, const Matrix& center,
                                 const std::vector<FactorPair>& pairs, const Matrix& weights,
                                 Precision precision, Vector least) {
  if (least.size() == 0) least.setZero(weights.cols());
  std::vector<Matrix> grams = IsSingle(samples, precision)
                                  ? SumFeatureGrams<float>(samples, center, pairs, weights, least)
                                  : SumFeatureGrams<double>(samples, center, pairs, weights, least);
  for (Matrix& gram : grams) {
    gram = Total(samples, std::move(gram));
    MirrorUpper(gram);
  }
  return grams;
}

Matrix SideGram(const Samples& samples, const Matrix& center, Side side, const Matrix& other,
                const Vector& weights, Precision precision) {
  const int64_t size = LengthOf(side, samples.shape());
  if (size == samples.shape().size() && other.size() == 0) {
    // A vector is its own features, and that pass has far less to do for each sample.
    const Matrix one = Matrix::Ones(1, 1);
    const FactorPair pair = side == Side::kRows ? FactorPair{{}, one} : FactorPair{one, {}};
    return FeatureGrams(samples, center, {pair}, weights, Precision::kDouble)[0].topLeftCorner(
        size, size);
  }
  Matrix gram = IsSingle(samples, precision)
                    ? SumSideGram<float>(samples, center, side, other, weights)
                    : SumSideGram<double>(samples, center, side, other, weights);
  MirrorUpper(gram);
  return gram;
}

Matrix EntrySquares(const Samples& samples, const Matrix& center, const Vector& weights) {
  const Shape shape = samples.shape();
  const PassCost cost{.per_sample = 8 * shape.size(), .result_size = shape.size()};
  return SumOverSamples(samples, cost, [&](int64_t begin, int64_t end) {
    Matrix sum = Matrix::Zero(shape.cols, shape.rows);
    ForEachCentered<double>(samples, center, weights, begin, end,
                            [&](const Matrix& transposed, int64_t position) {
                              sum += weights[position] * transposed.cwiseAbs2();
                            });
    return Matrix(sum.transpose());
  });
}

}  // namespace mixsense
