// The passes whose results are quadratic in dense designs. Each works on B_i = A_i - center, where
// `center` is an n1 x n2 matrix, or empty for none. Weights may have either sign.
#ifndef CORE_SAMPLES_QUADRATIC_PASSES_H_
#define CORE_SAMPLES_QUADRATIC_PASSES_H_

#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/outer_kind.h"
#include "core/samples/passes.h"
#include "core/samples/samples.h"

namespace mixsense {

// A pair turns B into the features f = [columns of B right; columns of B' left; 1]: the derivatives
// of a prediction by the factors of a low-rank matrix and by the intercept. Either factor may have
// no columns. For each pair k, this is the sum of weights(i, k) f_i f_i'. Samples whose weight
// is 0, or no larger in size than least[k], are left out and cost nothing.
std::vector<Matrix> FeatureGrams(const Samples& samples, const Matrix& center,
                                 const std::vector<FactorPair>& pairs, const Matrix& weights,
                                 Precision precision, Vector least = {});

// For the rows, the n1 x n1 sum of weights_i (B_i T)(B_i T)'; for the columns, the n2 x n2 sum of
// weights_i (B_i' T)(B_i' T)'. `other` is T, or empty for the identity.
Matrix SideGram(const Samples& samples, const Matrix& center, Side side, const Matrix& other,
                const Vector& weights, Precision precision = Precision::kDouble);

// The n1 x n2 sum of weights_i B_i^2, entry by entry.
Matrix EntrySquares(const Samples& samples, const Matrix& center, const Vector& weights);

}  // namespace mixsense

#endif  // CORE_SAMPLES_QUADRATIC_PASSES_H_
