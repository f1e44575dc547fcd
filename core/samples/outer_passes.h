// The passes over designs of the form u v', none of which forms a design. x_i is sample i's u or v,
// as `side` says. All arithmetic is float64.
#ifndef CORE_SAMPLES_OUTER_PASSES_H_
#define CORE_SAMPLES_OUTER_PASSES_H_

#include "core/algebra/matrix.h"
#include "core/samples/outer_kind.h"
#include "core/samples/samples.h"

namespace mixsense {

// N x r: <x_i, column j of factor>.
Matrix SideProducts(const Samples& samples, Side side, const Matrix& factor);

// n x c: column j is the sum of coefficients(i, j) x_i.
Matrix SideSums(const Samples& samples, Side side, const Matrix& coefficients);

// n x n: the sum of weights_i x_i x_i'.
Matrix SideMoments(const Samples& samples, Side side, const Vector& weights);
// Its diagonal alone.
Vector SideSquares(const Samples& samples, Side side, const Vector& weights);

// What Measure and Combine do on these designs, at n1 n2 operations for each sample and matrix.
Matrix MeasureOuter(const Samples& samples, const Matrix& models);
Matrix CombineOuter(const Samples& samples, const Matrix& coefficients);

}  // namespace mixsense

#endif  // CORE_SAMPLES_OUTER_PASSES_H_
