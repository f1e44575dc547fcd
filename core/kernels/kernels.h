// The inner loops of every pass. One source serves each instruction set, and the best one that the
// processor has is chosen at run time. No array needs alignment or padding.
#ifndef CORE_KERNELS_KERNELS_H_
#define CORE_KERNELS_KERNELS_H_

#include <cstdint>
#include <type_traits>
#include <vector>

#include "core/kernels/narrow.h"

namespace mixsense {

// A row-major matrix in someone else's memory.
template <typename T>
struct Rows {
  T* data = nullptr;
  int64_t count = 0;
  int64_t length = 0;
  int64_t stride = length;

  T* row(int64_t index) const { return data + index * stride; }
  // NOLINTNEXTLINE(google-explicit-constructor): adds const, as a pointer would.
  operator Rows<const T>() const { return {data, count, length, stride}; }
};

// out(k, i) = <b_k, a_i>, in the precision of b.
void DotRows(Rows<const float> a, Rows<const float> b, Rows<float> out);
void DotRows(Rows<const float> a, Rows<const double> b, Rows<double> out);
void DotRows(Rows<const double> a, Rows<const double> b, Rows<double> out);

// out_k += sum over i of weights(i, k) a_i, in the precision of out.
void AddWeightedRows(Rows<const float> a, Rows<const float> weights, Rows<float> out);
void AddWeightedRows(Rows<const float> a, Rows<const double> weights, Rows<double> out);
void AddWeightedRows(Rows<const double> a, Rows<const double> weights, Rows<double> out);

// Both for narrow rows, which are widened in registers. T is float or double. Finite values give
// the very bits that they give as floats.
template <Narrow A, typename T>
void DotRows(Rows<const A> a, Rows<const std::type_identity_t<T>> b, Rows<T> out);
template <Narrow A, typename T>
void AddWeightedRows(Rows<const A> a, Rows<const std::type_identity_t<T>> weights, Rows<T> out);

// Copies finite narrow values.
template <Narrow A>
void Widen(const A* values, int64_t count, float* out);

// The weighted sum for an `out` that is known to be symmetric, at half the cost: only entries on
// and below the diagonal are sure to be updated.
void AddLowerTriangle(Rows<const float> a, Rows<const float> weights, Rows<float> out);
void AddLowerTriangle(Rows<const double> a, Rows<const double> weights, Rows<double> out);

// The sum of absolute values: NaN or infinite if any value is.
double SumOfMagnitudes(const float* values, int64_t count);
double SumOfMagnitudes(const double* values, int64_t count);

// Replaces each value by its exponential, or by exactly 0 below -200, so that products of a few
// results never become denormal numbers, which are slow. No value may be above 700.
void Exponentiate(double* values, int64_t count);
// Replaces each value, positive and finite, by its natural logarithm.
void TakeLogarithms(double* values, int64_t count);

// Highway's ids of the instruction sets that are compiled in and that this processor can run.
std::vector<int64_t> KernelTargets();

}  // namespace mixsense

#endif  // CORE_KERNELS_KERNELS_H_
