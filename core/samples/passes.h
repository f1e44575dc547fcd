// The linear passes. With X the N x (n1 n2) matrix whose rows are the flattened designs, they give
// X m and X' c for many m or c at once, in one read of the samples. In a team, N counts the held
// samples, and sums are those of all.
#ifndef CORE_SAMPLES_PASSES_H_
#define CORE_SAMPLES_PASSES_H_

#include <cstdint>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/algebra/matrix.h"
#include "core/samples/samples.h"

namespace mixsense {

// The arithmetic on float32 and narrow designs; float64 designs always get kDouble.
enum class Precision { kSingle, kDouble };

// X models: N x K inner products. Each column of `models` is a flattened matrix.
Matrix Measure(const Samples& samples, const Matrix& models, Precision precision);

// The same for the matrices left * right'. Only dense designs need them formed.
Matrix Measure(const Samples& samples, const std::vector<FactorPair>& models,
               Precision precision = Precision::kDouble);

// X' coefficients: column k is the flattened sum of coefficients(i, k) A_i.
Matrix Combine(const Samples& samples, const Matrix& coefficients, Precision precision);

// Both in one read of dense designs. For a few samples at a time, from position `first` on and from
// several threads at once, `respond` is given their rows of X models and overwrites them with their
// coefficients.
using Respond = absl::FunctionRef<void(int64_t first, Eigen::Ref<Matrix> values)>;
Matrix MeasureAndCombine(const Samples& samples, const Matrix& models, Precision precision,
                         Respond respond);

// Copies of each held sample's response and weight.
Vector Responses(const Samples& samples);
Vector Weights(const Samples& samples);
// The same for any array with one number for each sample; `absent` where a block lacks it.
Vector ValuesOf(const Samples& samples, const double* SampleBlock::*array, double absent);
// A table's columns, if they are few enough to be looked at one by one; otherwise 0.
int64_t CountFeatures(const Design& design);
// One of them, for `count` held samples from `first` on.
Vector FeatureOf(const Samples& samples, int64_t feature, int64_t first, int64_t count);
// The gates, with a row for each held sample.
Matrix Gates(const Samples& samples);
// The weights times the counts, scaled so that all samples' add up to 1.
Vector WeightShares(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_SAMPLES_PASSES_H_
