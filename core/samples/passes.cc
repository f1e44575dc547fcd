#include "core/samples/passes.h"

#include <algorithm>
#include <type_traits>

#include "core/kernels/kernels.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_passes.h"

namespace mixsense {
namespace {

// A block stays in the second-level cache from one kernel to the next; their tiles have 8 rows.
int64_t SamplesPerBlock(int64_t width) { return std::clamp<int64_t>(4096 / width, 1, 32) * 8; }

// One part of a pass, in the arithmetic T. Without `models` it only combines; with no columns of
// sums it only measures.
template <typename T>
class LinearPart {
 public:
  using Values = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;

  LinearPart(const Values* models, int64_t width, int64_t columns, bool combines)
      : models_(models),
        sums_(Values::Zero(width, combines ? columns : 0)),
        measured_(SamplesPerBlock(width), columns),
        values_(measured_.rows(), columns),
        coefficients_(columns, measured_.rows()) {}

  template <typename A>
  void Visit(Rows<const A> designs, int64_t first, Respond respond) {
    auto values = values_.topRows(designs.count);
    if (models_ != nullptr) {
      DotRows(designs, ColumnsOf(*models_), ColumnsOf(measured_));
      values = measured_.topRows(designs.count).template cast<double>();
    }
    respond(first, values);
    if (sums_.cols() == 0) return;
    // What float32 would hold only as a denormal number, at a great cost in time, counts as zero.
    constexpr double kNegligible = std::is_same_v<T, float> ? 1e-30 : 1e-250;
    coefficients_.leftCols(designs.count) =
        (values.array().abs() < kNegligible).select(0.0, values).transpose().template cast<T>();
    AddWeightedRows(designs, ColumnsOf(coefficients_), ColumnsOf(sums_));
  }

  Matrix Sums() const { return sums_.template cast<double>(); }

 private:
  const Values* models_;
  Values sums_;
  Values measured_;
  Matrix values_;
  Values coefficients_;
};

template <typename T>
Matrix RunLinearPass(const Samples& samples, const Matrix* models, int64_t columns, bool combines,
                     Respond respond) {
  const int64_t width = samples.design().width();
  typename LinearPart<T>::Values cast_models;
  if (models != nullptr) cast_models = models->cast<T>();
  const PassCost cost{.per_sample = (width + 32) * (columns + 2),
                      .result_size = combines ? width * columns : 1};
  return SumOverSamples(samples, cost, [&](int64_t begin, int64_t end) {
    LinearPart<T> part(models == nullptr ? nullptr : &cast_models, width, columns, combines);
    const auto visit = [&](const SampleBlock& block, int64_t first) {
      WithDesigns(block, [&]<typename A>(const A* designs) {
        if constexpr (sizeof(A) <= sizeof(T)) {
          part.Visit(Rows<const A>{designs, block.count, width}, first, respond);
        }
      });
    };
    ForEachBlock(samples, begin, end, SamplesPerBlock(width), visit);
    return part.Sums();
  });
}

Matrix LinearPass(const Samples& samples, const Matrix* models, int64_t columns, bool combines,
                  Precision precision, Respond respond) {
  return precision == Precision::kSingle && samples.type() != ScalarType::kFloat64
             ? RunLinearPass<float>(samples, models, columns, combines, respond)
             : RunLinearPass<double>(samples, models, columns, combines, respond);
}

}  // namespace

Matrix Measure(const Samples& samples, const Matrix& models, Precision precision) {
  if (!samples.design().is_dense()) return MeasureOuter(samples, models);
  Matrix products(samples.held().count(), models.cols());
  LinearPass(samples, &models, models.cols(), /*combines=*/false, precision,
             [&](int64_t first, const Eigen::Ref<Matrix>& values) {
               products.middleRows(first, values.rows()) = values;
             });
  return products;
}

Matrix Measure(const Samples& samples, const std::vector<FactorPair>& models, Precision precision) {
  const auto count = static_cast<Eigen::Index>(models.size());
  if (samples.design().is_dense()) {
    Matrix records(samples.shape().size(), count);
    for (Eigen::Index k = 0; k < count; ++k) {
      records.col(k) = Flatten(TimesTranspose(models[k].left, models[k].right));
    }
    return Measure(samples, records, precision);
  }
  Matrix products(samples.held().count(), count);
  for (Eigen::Index k = 0; k < count; ++k) {
    products.col(k) = RowDots(SideProducts(samples, Side::kRows, models[k].left),
                              SideProducts(samples, Side::kColumns, models[k].right));
  }
  return products;
}

Matrix Combine(const Samples& samples, const Matrix& coefficients, Precision precision) {
  if (!samples.design().is_dense()) return CombineOuter(samples, coefficients);
  return LinearPass(samples, nullptr, coefficients.cols(), /*combines=*/true, precision,
                    [&](int64_t first, Eigen::Ref<Matrix> values) {
                      values = coefficients.middleRows(first, values.rows());
                    });
}

Matrix MeasureAndCombine(const Samples& samples, const Matrix& models, Precision precision,
                         Respond respond) {
  return LinearPass(samples, &models, models.cols(), /*combines=*/true, precision, respond);
}

Vector ValuesOf(const Samples& samples, const double* SampleBlock::*array, double absent) {
  Vector values(samples.held().count());
  ForEachBlock(samples, 0, values.size(), values.size(),
               [&](const SampleBlock& block, int64_t first) {
                 if (block.*array == nullptr) {
                   std::fill_n(values.data() + first, block.count, absent);
                 } else {
                   std::copy_n(block.*array, block.count, values.data() + first);
                 }
               });
  return values;
}

Vector Responses(const Samples& samples) { return ValuesOf(samples, &SampleBlock::responses, 0); }

Vector Weights(const Samples& samples) { return ValuesOf(samples, &SampleBlock::weights, 1); }

int64_t CountFeatures(const Design& design) {
  constexpr int64_t kMostFeatures = 40;
  return design.is_vector() && design.width() <= kMostFeatures ? design.width() : 0;
}

Vector FeatureOf(const Samples& samples, int64_t feature, int64_t first, int64_t count) {
  const int64_t width = samples.design().width();
  Vector values(count);
  ForEachBlock(samples, first, first + count, count, [&](const SampleBlock& block, int64_t at) {
    WithDesigns(block, [&](const auto* designs) {
      for (int64_t i = 0; i < block.count; ++i)
        values[at - first + i] = designs[i * width + feature];
    });
  });
  return values;
}

Matrix Gates(const Samples& samples) {
  Matrix gates(samples.held().count(), samples.gate_count());
  if (gates.size() == 0) return gates;
  ForEachBlock(
      samples, 0, gates.rows(), gates.rows(), [&](const SampleBlock& block, int64_t first) {
        gates.middleRows(first, block.count) =
            Eigen::Map<const Matrix>(block.gates, block.gate_count, block.count).transpose();
      });
  return gates;
}

Vector WeightShares(const Samples& samples) {
  const Vector weights = Weights(samples).cwiseProduct(ValuesOf(samples, &SampleBlock::counts, 1));
  return weights / Total(samples, weights.sum());
}

}  // namespace mixsense
