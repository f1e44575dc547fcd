// Highway compiles this file once for each instruction set.
#include "core/kernels/kernels.h"

#include <algorithm>
#include <cmath>
#include <type_traits>

#include "core/kernels/targets.h"

// Tiles are arrays of vectors, which sets with vectors of unknown size do not allow.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/kernels.cc"
// clang-format off
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

// A tile stays in registers only if its loops are unrolled.
#undef MIXSENSE_UNROLL
#define MIXSENSE_UNROLL _Pragma("GCC unroll 8")

HWY_BEFORE_NAMESPACE();
namespace mixsense::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Tiles of at most 4 x 4 sums, with their operands, fit in 32 registers; of 4 x 3 in 16.
constexpr int kTileRows = 4;
constexpr int kTileColumns = HWY_TARGET <= HWY_AVX3 ? 4 : 3;

template <typename T>
constexpr int64_t kLanes = hn::MaxLanes(hn::ScalableTag<T>());

template <typename D, typename T>
HWY_INLINE hn::Vec<D> LoadAs(D d, const T* from) {
  if constexpr (std::is_same_v<T, hn::TFromD<D>>) {
    return hn::LoadU(d, from);
  } else if constexpr (std::is_same_v<T, float>) {
    return hn::PromoteTo(d, hn::LoadU(hn::Rebind<float, D>(), from));
  } else if constexpr (std::is_integral_v<T>) {
    const auto whole = hn::PromoteTo(hn::Rebind<int32_t, D>(), hn::LoadU(hn::Rebind<T, D>(), from));
    if constexpr (std::is_same_v<hn::TFromD<D>, float>) {
      return hn::ConvertTo(d, whole);
    } else {
      return hn::PromoteTo(d, whole);
    }
  } else if constexpr (std::is_same_v<hn::TFromD<D>, float>) {
    const auto* halves = reinterpret_cast<const hwy::float16_t*>(from);
    return hn::PromoteTo(d, hn::LoadU(hn::Rebind<hwy::float16_t, D>(), halves));
  } else {
    return hn::PromoteTo(d, LoadAs(hn::Rebind<float, D>(), from));
  }
}

// A row's ragged end is read as the last whole vector, less the lanes that were done already.
template <typename D>
HWY_INLINE hn::Vec<D> KeepLast(D d, int64_t lanes, hn::Vec<D> values) {
  return hn::IfThenZeroElse(hn::FirstN(d, hn::Lanes(d) - lanes), values);
}

template <int kAs, int kBs, typename A, typename T>
HWY_INLINE void DotTile(Rows<const A> a, int64_t first_a, Rows<const T> b, int64_t first_b,
                        Rows<T> out) {
  const hn::ScalableTag<T> d;
  hn::Vec<decltype(d)> sums[kAs][kBs];
  const int64_t ragged = a.length % kLanes<T>;
  const int64_t last = a.length - kLanes<T>;
  MIXSENSE_UNROLL
  for (int i = 0; i < kAs; ++i) {
    const auto values =
        ragged == 0 ? hn::Zero(d) : KeepLast(d, ragged, LoadAs(d, a.row(first_a + i) + last));
    MIXSENSE_UNROLL
    for (int k = 0; k < kBs; ++k) {
      sums[i][k] = hn::Mul(values, hn::LoadU(d, b.row(first_b + k) + last));
    }
  }
  for (int64_t at = 0; at <= last; at += kLanes<T>) {
    MIXSENSE_UNROLL
    for (int i = 0; i < kAs; ++i) {
      const auto values = LoadAs(d, a.row(first_a + i) + at);
      MIXSENSE_UNROLL
      for (int k = 0; k < kBs; ++k) {
        sums[i][k] = hn::MulAdd(values, hn::LoadU(d, b.row(first_b + k) + at), sums[i][k]);
      }
    }
  }
  MIXSENSE_UNROLL
  for (int i = 0; i < kAs; ++i) {
    MIXSENSE_UNROLL
    for (int k = 0; k < kBs; ++k) {
      out.row(first_b + k)[first_a + i] = hn::GetLane(hn::SumOfLanes(d, sums[i][k]));
    }
  }
}

// The last three or fewer rows of b, from row k on.
template <int kAs, typename A, typename T>
HWY_INLINE void DotRemainder(Rows<const A> a, int64_t first_a, Rows<const T> b, int64_t k,
                             Rows<T> out) {
  if (b.count - k == 3) DotTile<kAs, 3>(a, first_a, b, k, out);
  if (b.count - k == 2) DotTile<kAs, 2>(a, first_a, b, k, out);
  if (b.count - k == 1) DotTile<kAs, 1>(a, first_a, b, k, out);
}

template <int kAs, typename A, typename T>
HWY_INLINE void DotStrip(Rows<const A> a, int64_t first_a, Rows<const T> b, Rows<T> out) {
  int64_t k = 0;
  for (; k + kTileColumns <= b.count; k += kTileColumns) {
    DotTile<kAs, kTileColumns>(a, first_a, b, k, out);
  }
  DotRemainder<kAs>(a, first_a, b, k, out);
}

template <typename A, typename T>
void Dot(Rows<const A> a, Rows<const T> b, Rows<T> out) {
  if (a.length < kLanes<T>) {
    for (int64_t k = 0; k < b.count; ++k) {
      std::fill_n(out.row(k), a.count, T{0});
      for (int64_t at = 0; at < a.length; ++at) {
        const T factor = b.row(k)[at];
        for (int64_t i = 0; i < a.count; ++i) out.row(k)[i] += factor * a.row(i)[at];
      }
    }
    return;
  }
  int64_t i = 0;
  if constexpr (kTileColumns == 4) {
    // With 32 registers, twice the rows keep twice the requests to memory in flight.
    for (; b.count <= 3 && i + 2 * kTileRows <= a.count; i += 2 * kTileRows) {
      DotRemainder<2 * kTileRows>(a, i, b, 0, out);
    }
  }
  for (; i + kTileRows <= a.count; i += kTileRows) DotStrip<kTileRows>(a, i, b, out);
  for (; i < a.count; ++i) DotStrip<1>(a, i, b, out);
}

// Updates kVectors vectors from `at` on in kOuts rows of `out`; of a lone vector, the last `lanes`.
template <int kOuts, int kVectors, typename A, typename T>
HWY_INLINE void AddTile(Rows<const A> a, Rows<const T> weights, Rows<T> out, int64_t first_out,
                        int64_t at, int64_t lanes) {
  const hn::ScalableTag<T> d;
  hn::Vec<decltype(d)> sums[kOuts][kVectors];
  MIXSENSE_UNROLL
  for (int k = 0; k < kOuts; ++k) {
    MIXSENSE_UNROLL
    for (int v = 0; v < kVectors; ++v) sums[k][v] = hn::Zero(d);
  }
  for (int64_t i = 0; i < a.count; ++i) {
    hn::Vec<decltype(d)> values[kVectors];
    MIXSENSE_UNROLL
    for (int v = 0; v < kVectors; ++v) values[v] = LoadAs(d, a.row(i) + at + v * kLanes<T>);
    MIXSENSE_UNROLL
    for (int k = 0; k < kOuts; ++k) {
      const auto weight = hn::Set(d, weights.row(i)[first_out + k]);
      MIXSENSE_UNROLL
      for (int v = 0; v < kVectors; ++v) sums[k][v] = hn::MulAdd(weight, values[v], sums[k][v]);
    }
  }
  MIXSENSE_UNROLL
  for (int k = 0; k < kOuts; ++k) {
    if constexpr (kVectors == 1) sums[k][0] = KeepLast(d, lanes, sums[k][0]);
    MIXSENSE_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      T* to = out.row(first_out + k) + at + v * kLanes<T>;
      hn::StoreU(hn::Add(hn::LoadU(d, to), sums[k][v]), d, to);
    }
  }
}

template <int kVectors, typename A, typename T>
HWY_INLINE void AddStrip(Rows<const A> a, Rows<const T> weights, Rows<T> out, int64_t k, int64_t at,
                         int64_t lanes = kLanes<T>) {
  for (; k + kTileRows <= out.count; k += kTileRows) {
    AddTile<kTileRows, kVectors>(a, weights, out, k, at, lanes);
  }
  if (out.count - k == 3) AddTile<3, kVectors>(a, weights, out, k, at, lanes);
  if (out.count - k == 2) AddTile<2, kVectors>(a, weights, out, k, at, lanes);
  if (out.count - k == 1) AddTile<1, kVectors>(a, weights, out, k, at, lanes);
}

template <typename A, typename T>
void Add(Rows<const A> a, Rows<const T> weights, Rows<T> out, bool lower) {
  if (a.length < kLanes<T>) {
    for (int64_t k = 0; k < out.count; ++k) {
      for (int64_t at = 0; at < (lower ? k + 1 : a.length); ++at) {
        T sum = 0;
        for (int64_t i = 0; i < a.count; ++i) sum += weights.row(i)[k] * a.row(i)[at];
        out.row(k)[at] += sum;
      }
    }
    return;
  }
  constexpr int64_t kWidth = kTileColumns * kLanes<T>;
  constexpr int64_t kLine = 64 / sizeof(A);
  constexpr int64_t kAhead = 8 * kLine;
  int64_t at = 0;
  for (int64_t fetched = 0; at + kWidth <= a.length; at += kWidth) {
    // Long rows come from memory, and the processor does not foresee this walk across them.
    for (; !lower && a.length > 4 * kAhead && fetched < at + kWidth; fetched += kLine) {
      for (int64_t i = 0; i < a.count; ++i) {
        __builtin_prefetch(a.row(i) + std::min(fetched + kAhead, a.length - 1));
      }
    }
    AddStrip<kTileColumns>(a, weights, out, lower ? at : 0, at);
  }
  if (at + 2 * kLanes<T> <= a.length) {
    AddStrip<2>(a, weights, out, lower ? at : 0, at);
    at += 2 * kLanes<T>;
  }
  for (; at < a.length; at += kLanes<T>) {
    const int64_t lanes = std::min(kLanes<T>, a.length - at);
    AddStrip<1>(a, weights, out, lower ? at : 0, at + lanes - kLanes<T>, lanes);
  }
}

template <typename A>
void Copy(const A* values, int64_t count, float* out) {
  const hn::ScalableTag<float> d;
  int64_t at = 0;
  for (; at + kLanes<float> <= count; at += kLanes<float>) {
    hn::StoreU(LoadAs(d, values + at), d, out + at);
  }
  std::copy(values + at, values + count, out + at);
}

// Reads several stretches at once, which keeps more requests to memory in flight.
template <typename T>
double Magnitudes(const T* values, int64_t count) {
  const hn::ScalableTag<T> d;
  hn::Vec<decltype(d)> sums[kTileRows];
  for (auto& sum : sums) sum = hn::Zero(d);
  const int64_t stretch = count / kTileRows / kLanes<T> * kLanes<T>;
  for (int64_t at = 0; at < stretch; at += kLanes<T>) {
    MIXSENSE_UNROLL
    for (int i = 0; i < kTileRows; ++i) {
      sums[i] = hn::Add(sums[i], hn::Abs(hn::LoadU(d, values + i * stretch + at)));
    }
  }
  double total = 0;
  for (const auto& sum : sums) total += hn::GetLane(hn::SumOfLanes(d, sum));
  for (int64_t at = kTileRows * stretch; at < count; ++at) total += std::abs(values[at]);
  return total;
}

template <bool kExponential>
void Transform(double* values, int64_t count) {
  const hn::ScalableTag<double> d;
  for (int64_t at = 0; at < count; at += kLanes<double>) {
    const int64_t lanes = std::min(kLanes<double>, count - at);
    double spare[kLanes<double>];
    double* whole = values + at;
    if (lanes < kLanes<double>) {
      std::fill_n(spare, kLanes<double>, 1.0);
      std::copy_n(values + at, lanes, spare);
      whole = spare;
    }
    const auto x = hn::LoadU(d, whole);
    if constexpr (kExponential) {
      const auto lowest = hn::Set(d, -200.0);
      hn::StoreU(hn::IfThenZeroElse(hn::Lt(x, lowest), hn::Exp(d, hn::Max(x, lowest))), d, whole);
    } else {
      hn::StoreU(hn::Log(d, x), d, whole);
    }
    if (lanes < kLanes<double>) std::copy_n(spare, lanes, values + at);
  }
}

void ExpDouble(double* values, int64_t count) { Transform<true>(values, count); }
void LogDouble(double* values, int64_t count) { Transform<false>(values, count); }

}  // namespace mixsense::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "core/kernels/dispatch.h"

namespace mixsense {

namespace {

std::vector<int64_t> FindTargets() {
  std::vector<int64_t> targets;
#if HWY_ARCH_X86
  __builtin_cpu_init();
  const bool sse4 = __builtin_cpu_supports("sse4.2") && __builtin_cpu_supports("pclmul") &&
                    __builtin_cpu_supports("aes");
  const bool avx2 = sse4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                    __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
  const bool avx3 = avx2 && __builtin_cpu_supports("avx512f") &&
                    __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512bw");
  for (const int64_t target : {avx3 * HWY_AVX3, avx2 * HWY_AVX2, sse4 * HWY_SSE4}) {
    if ((target & HWY_TARGETS & ~HWY_STATIC_TARGET) != 0) targets.push_back(target);
  }
#endif
  targets.push_back(HWY_STATIC_TARGET);
  return targets;
}

// The arguments' types pick the instance of a template.
template <typename Result, typename... Arguments>
struct Dispatch {
  using Function = Result(Arguments...);

  static Result Run(Function* portable, Function* sse4, Function* avx2, Function* avx3,
                    Arguments... arguments) {
    return ChooseKernel(portable, sse4, avx2, avx3)(arguments...);
  }
};

template <typename Result, typename... Arguments>
Dispatch<Result, Arguments...> DispatchFor(Arguments...);

}  // namespace

int64_t chosen_kernel_target = FindTargets().front();

#define MIXSENSE_DISPATCH(RESULT, NAME, ...) \
  decltype(DispatchFor<RESULT>(__VA_ARGS__))::Run(MIXSENSE_KERNELS(NAME), __VA_ARGS__)

void DotRows(Rows<const float> a, Rows<const float> b, Rows<float> out) {
  MIXSENSE_DISPATCH(void, Dot, a, b, out);
}
void DotRows(Rows<const float> a, Rows<const double> b, Rows<double> out) {
  MIXSENSE_DISPATCH(void, Dot, a, b, out);
}
void DotRows(Rows<const double> a, Rows<const double> b, Rows<double> out) {
  MIXSENSE_DISPATCH(void, Dot, a, b, out);
}
template <Narrow A, typename T>
void DotRows(Rows<const A> a, Rows<const std::type_identity_t<T>> b, Rows<T> out) {
  MIXSENSE_DISPATCH(void, Dot, a, b, out);
}

void AddWeightedRows(Rows<const float> a, Rows<const float> weights, Rows<float> out) {
  MIXSENSE_DISPATCH(void, Add, a, weights, out, false);
}
void AddWeightedRows(Rows<const float> a, Rows<const double> weights, Rows<double> out) {
  MIXSENSE_DISPATCH(void, Add, a, weights, out, false);
}
void AddWeightedRows(Rows<const double> a, Rows<const double> weights, Rows<double> out) {
  MIXSENSE_DISPATCH(void, Add, a, weights, out, false);
}
template <Narrow A, typename T>
void AddWeightedRows(Rows<const A> a, Rows<const std::type_identity_t<T>> weights, Rows<T> out) {
  MIXSENSE_DISPATCH(void, Add, a, weights, out, false);
}

void AddLowerTriangle(Rows<const float> a, Rows<const float> weights, Rows<float> out) {
  MIXSENSE_DISPATCH(void, Add, a, weights, out, true);
}
void AddLowerTriangle(Rows<const double> a, Rows<const double> weights, Rows<double> out) {
  MIXSENSE_DISPATCH(void, Add, a, weights, out, true);
}

template <Narrow A>
void Widen(const A* values, int64_t count, float* out) {
  MIXSENSE_DISPATCH(void, Copy, values, count, out);
}

#define MIXSENSE_INSTANTIATE(A)                                                   \
  template void DotRows(Rows<const A>, Rows<const float>, Rows<float>);           \
  template void DotRows(Rows<const A>, Rows<const double>, Rows<double>);         \
  template void AddWeightedRows(Rows<const A>, Rows<const float>, Rows<float>);   \
  template void AddWeightedRows(Rows<const A>, Rows<const double>, Rows<double>); \
  template void Widen(const A*, int64_t, float*)
MIXSENSE_INSTANTIATE(uint8_t);
MIXSENSE_INSTANTIATE(int8_t);
MIXSENSE_INSTANTIATE(Float16);

double SumOfMagnitudes(const float* values, int64_t count) {
  return MIXSENSE_DISPATCH(double, Magnitudes, values, count);
}
double SumOfMagnitudes(const double* values, int64_t count) {
  return MIXSENSE_DISPATCH(double, Magnitudes, values, count);
}

std::vector<int64_t> KernelTargets() { return FindTargets(); }
void UseKernelTarget(int64_t target) { chosen_kernel_target = target; }

void Exponentiate(double* values, int64_t count) {
  MIXSENSE_DISPATCH(void, ExpDouble, values, count);
}
void TakeLogarithms(double* values, int64_t count) {
  MIXSENSE_DISPATCH(void, LogDouble, values, count);
}

}  // namespace mixsense
#endif  // HWY_ONCE
