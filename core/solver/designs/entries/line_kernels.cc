// Highway compiles this file once for each instruction set. A line's equations are summed with
// vectors along a record, and solved with one line in each lane.
#include <algorithm>
#include <limits>
#include <memory>
#include <new>
#include <vector>

#include "core/solver/designs/entries/line_moments.h"

#undef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/solver/designs/entries/line_kernels.cc"
// clang-format off
#include <hwy/foreach_target.h>
#include <hwy/highway.h>
#include <hwy/contrib/math/math-inl.h>
// clang-format on

HWY_BEFORE_NAMESPACE();
namespace mixsense::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// A matrix of vectors, which starts as zeros.
template <typename T>
class LaneMatrix {
 public:
  static constexpr hn::ScalableTag<T> kTag = {};
  static constexpr int64_t kWidth = hn::MaxLanes(kTag);
  using Vec = hn::Vec<hn::ScalableTag<T>>;

  LaneMatrix(int64_t rows, int64_t cols) : cols_(cols), memory_(Allocate(rows * cols * kWidth)) {
    std::fill_n(memory_.get(), rows * cols * kWidth, T{0});
  }

  HWY_INLINE T* lanes(int64_t row, int64_t col = 0) const {
    return memory_.get() + (row * cols_ + col) * kWidth;
  }
  HWY_INLINE Vec operator()(int64_t row, int64_t col = 0) const {
    return hn::Load(kTag, lanes(row, col));
  }
  HWY_INLINE void Set(int64_t row, int64_t col, Vec value) const {
    hn::Store(value, kTag, lanes(row, col));
  }
  HWY_INLINE void Add(int64_t row, int64_t col, Vec value) const {
    Set(row, col, hn::Add((*this)(row, col), value));
  }
  double Total(int64_t row, int64_t col = 0) const {
    double total = 0;
    for (int64_t lane = 0; lane < kWidth; ++lane) total += lanes(row, col)[lane];
    return total;
  }

  // From a record to one lane of the first `count` vectors, and back.
  HWY_INLINE void Insert(int64_t lane, const T* record, int64_t count) const {
    T* to = lanes(0) + lane;
#pragma GCC unroll 4
    for (int64_t at = 0; at < count; ++at) to[at * kWidth] = record[at];
  }
  HWY_INLINE void Extract(int64_t lane, T* record, int64_t count) const {
    const T* from = lanes(0) + lane;
#pragma GCC unroll 4
    for (int64_t at = 0; at < count; ++at) record[at] = from[at * kWidth];
  }

 private:
  static constexpr std::align_val_t kAlignment{64};  // A cache line, and the widest vector.
  static T* Allocate(int64_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), kAlignment));
  }
  struct Free {
    void operator()(T* memory) const { ::operator delete(memory, kAlignment); }
  };

  int64_t cols_;
  std::unique_ptr<T, Free> memory_;
};

// The sum of the products of `count` consecutive vectors.
template <typename T>
HWY_INLINE auto LaneDot(const T* a, const T* b, int64_t count) {
  const hn::ScalableTag<T> d;
  constexpr int64_t kWidth = LaneMatrix<T>::kWidth;
  auto even = hn::Zero(d);
  auto odd = hn::Zero(d);
  for (; count >= 2; count -= 2, a += 2 * kWidth, b += 2 * kWidth) {
    even = hn::MulAdd(hn::Load(d, a), hn::Load(d, b), even);
    odd = hn::MulAdd(hn::Load(d, a + kWidth), hn::Load(d, b + kWidth), odd);
  }
  if (count == 1) even = hn::MulAdd(hn::Load(d, a), hn::Load(d, b), even);
  return hn::Add(even, odd);
}

// out += the sum of weights[i] records[i], over `vectors` vectors from `at` on.
template <int kVectors, typename T>
HWY_INLINE void AddRecords(const T* const* records, const T* weights, int64_t count, int64_t at,
                           int64_t vectors, T* out) {
  const hn::ScalableTag<T> d;
  constexpr int64_t kWidth = LaneMatrix<T>::kWidth;
  for (; vectors >= kVectors; vectors -= kVectors, at += kVectors * kWidth) {
    hn::Vec<decltype(d)> sums[kVectors];
#pragma GCC unroll 12
    for (int v = 0; v < kVectors; ++v) sums[v] = hn::Zero(d);
    for (int64_t i = 0; i < count; ++i) {
      const auto weight = hn::Set(d, weights[i]);
      const T* from = records[i] + at;
#pragma GCC unroll 12
      for (int v = 0; v < kVectors; ++v) {
        sums[v] = hn::MulAdd(weight, hn::Load(d, from + v * kWidth), sums[v]);
      }
    }
#pragma GCC unroll 12
    for (int v = 0; v < kVectors; ++v) {
      T* to = out + at + v * kWidth;
      hn::Store(hn::Add(hn::Load(d, to), sums[v]), d, to);
    }
  }
  if constexpr (kVectors > 1) {
    if (vectors > 0) AddRecords<kVectors - 1>(records, weights, count, at, vectors, out);
  }
}

template <typename T>
class LineSolver {
 public:
  explicit LineSolver(const LineProblem& problem)
      : problem_(problem),
        size_(problem.others.size()),
        unknowns_(size_ - 1),
        packed_(size_ * (size_ + 1) / 2),
        line_sums_(problem.others.stride() + size_, 1),
        sums_(packed_, 1),
        value_sums_(size_, 1),
        scalars_(kScalars, 1),
        gram_(unknowns_, unknowns_),
        lower_(unknowns_, unknowns_),
        inverse_(unknowns_, unknowns_),
        vectors_(kVectors, size_),
        moments_(packed_, 1),
        total_moments_(packed_, 1),
        totals_(kTotals, size_) {}

  // At most one line for each lane.
  void Solve(int64_t first, int64_t count, LineMoments& own, Array& squares) {
    for (int64_t lane = 0; lane < count; ++lane) Gather(first + lane, lane);
    Factor();
    Conclude(count);
    for (int64_t lane = 0; lane < count; ++lane) {
      moments_.Extract(lane, own.record<T>(first + lane), packed_);
      squares[first + lane] = std::max<T>(scalars_.lanes(kSquares)[lane], 0);
    }
  }

  LineTotals Totals() const {
    LineTotals totals{Matrix(size_, size_), Vector(size_),    Array(unknowns_),
                      Array(unknowns_),     Array(unknowns_), totals_.Total(kLogDeterminant)};
    for (int b = 0; b < size_; ++b) {
      for (int a = b; a < size_; ++a) {
        totals.moments(a, b) = totals.moments(b, a) = total_moments_.Total(Place(a, b));
      }
      totals.by_popularity[b] = totals_.Total(kByPopularity, b);
      if (b == unknowns_) break;
      totals.scores[b] = totals_.Total(kScores, b);
      totals.tame_scores[b] = totals_.Total(kTameScores, b);
      totals.log_variances[b] = totals_.Total(kLogVariances, b);
    }
    return totals;
  }

 private:
  static constexpr hn::ScalableTag<T> d = {};
  static constexpr int64_t kWidth = LaneMatrix<T>::kWidth;
  enum { kPrecision, kPopularity, kSquares, kScalars };
  enum { kPulls, kHalfway, kMeans, kVectors };
  enum { kByPopularity, kScores, kTameScores, kLogVariances, kLogDeterminant, kTotals };

  HWY_INLINE int64_t Place(int a, int b) const { return LineMoments::Place(size_, a, b); }

  // Sums the records that cross the line, and their means times the values.
  void Gather(int64_t line, int64_t lane) {
    constexpr int64_t kChunk = 32;  // So many records stay in the nearest cache.
    const Lines& lines = problem_.lines;
    const int64_t stride = problem_.others.stride();
    const int64_t mean_vectors = (size_ + kWidth - 1) / kWidth;
    T* sums = line_sums_.lanes(0);
    std::fill_n(sums, stride + mean_vectors * kWidth, T{0});
    const T* records[kChunk];
    T weights[kChunk];
    T weighted_values[kChunk];
    T squares = 0;
    const T* table = problem_.others.template record<T>(0);
    const float* precisions = problem_.other_precisions.data();
    const int32_t* others = lines.others.data();
    const double* values = lines.values.data();
    const float* importances = lines.weights.size() == 0 ? nullptr : lines.weights.data();
    for (int64_t at = lines.starts[line]; at < lines.starts[line + 1]; at += kChunk) {
      const int64_t count = std::min(kChunk, lines.starts[line + 1] - at);
      T chunk_squares = 0;
      for (int64_t i = 0; i < count; ++i) {
        const int32_t other = others[at + i];
        const auto value = static_cast<T>(values[at + i]);
        records[i] = table + other * stride;
        __builtin_prefetch(records[i]);
        weights[i] =
            importances == nullptr ? precisions[other] : precisions[other] * importances[at + i];
        weighted_values[i] = weights[i] * value;
        chunk_squares += weighted_values[i] * value;
      }
      squares += chunk_squares;
      AddRecords<12>(records, weights, count, 0, (packed_ + kWidth - 1) / kWidth, sums);
      AddRecords<4>(records, weighted_values, count, 0, mean_vectors, sums + stride);
    }
    sums_.Insert(lane, sums, packed_);
    value_sums_.Insert(lane, sums + stride, size_);
    scalars_.lanes(kSquares)[lane] = squares;
    scalars_.lanes(kPrecision)[lane] = static_cast<T>(problem_.own_precisions[line]);
    scalars_.lanes(kPopularity)[lane] = static_cast<T>(problem_.popularities[line]);
  }

  // With the Gram matrix G and the pulls h of the entries, the precision is L L' = t G + P. The
  // diagonal of `lower_` is inverted, and row k of `inverse_` is column k of L^-1.
  void Factor() {
    // A factor multiplies the crossing line's factor, and the effect its 1.
    const auto partner = [&](int k) { return k + 1 == unknowns_ ? 0 : k + 1; };
    const auto precision = scalars_(kPrecision);
    const auto rounding = hn::Set(d, 4 * std::numeric_limits<T>::epsilon());
    for (int k = 0; k < unknowns_; ++k) {
      const int own = partner(k);
      for (int l = 0; l <= k; ++l) {
        const auto gram = sums_(own == 0 ? partner(l) : Place(own, l + 1));
        gram_.Set(k, l, gram);
        const auto whole =
            hn::MulAdd(precision, gram, hn::Set(d, static_cast<T>(problem_.prior_precision(l, k))));
        const auto rest = hn::Sub(whole, LaneDot(lower_.lanes(k), lower_.lanes(l), l));
        lower_.Set(k, l,
                   l < k ? hn::Mul(rest, lower_(l, l))
                         : hn::Div(hn::Set(d, 1), hn::Sqrt(hn::Max(rest, rounding * whole))));
      }
      const auto pull = hn::Sub(value_sums_(own), sums_(Place(unknowns_, own)));
      vectors_.Set(kPulls, k, pull);
      const auto prior =
          hn::MulAdd(scalars_(kPopularity), hn::Set(d, static_cast<T>(problem_.pull_slope[k])),
                     hn::Set(d, static_cast<T>(problem_.pull[k])));
      const auto diagonal = lower_(k, k);
      vectors_.Set(kHalfway, k,
                   diagonal * (hn::MulAdd(precision, pull, prior) -
                               LaneDot(lower_.lanes(k), vectors_.lanes(kHalfway), k)));
      inverse_.Set(k, k, diagonal);
      for (int l = 0; l < k; ++l) {
        inverse_.Set(l, k,
                     hn::Neg(diagonal) * LaneDot(lower_.lanes(k, l), inverse_.lanes(l, l), k - l));
      }
    }
    for (int k = unknowns_ - 1; k >= 0; --k) {
      auto rest = vectors_(kHalfway, k);
      for (int l = unknowns_ - 1; l > k; --l) {
        rest = hn::NegMulAdd(lower_(l, k), vectors_(kMeans, l), rest);
      }
      vectors_.Set(kMeans, k, rest * lower_(k, k));
    }
  }

  // The moments S = m m' + C, the squares E[(y - b)^2] - 2 h'm + <G, S>, and the totals.
  void Conclude(int64_t count) {
    const auto used = hn::IfThenElseZero(hn::FirstN(d, count), hn::Set(d, 1));
    const auto two = hn::Set(d, 2);
    auto squares = scalars_(kSquares) - two * value_sums_(unknowns_) + sums_(packed_ - 1);
    moments_.Set(0, 0, hn::Set(d, 1));
    totals_.Add(kByPopularity, 0, used * scalars_(kPopularity));
    for (int k = 0; k < unknowns_; ++k) {
      const auto mean = vectors_(kMeans, k);
      moments_.Set(k + 1, 0, mean);
      auto crossed = hn::Neg(mean) * vectors_(kPulls, k);
      for (int l = 0; l < k; ++l) {
        const auto moment =
            hn::MulAdd(mean, vectors_(kMeans, l),
                       LaneDot(inverse_.lanes(k, k), inverse_.lanes(l, k), unknowns_ - k));
        moments_.Set(Place(k + 1, l + 1), 0, moment);
        crossed = hn::MulAdd(gram_(k, l), moment, crossed);
      }
      const auto variance = LaneDot(inverse_.lanes(k, k), inverse_.lanes(k, k), unknowns_ - k);
      const auto moment = hn::MulAdd(mean, mean, variance);
      moments_.Set(Place(k + 1, k + 1), 0, moment);
      squares = squares + hn::MulAdd(two, crossed, gram_(k, k) * moment);
      totals_.Add(kByPopularity, k + 1, used * scalars_(kPopularity) * mean);
      const auto limit = hn::Set(d, static_cast<T>(kFullScore));
      const auto score = mean * mean / variance;
      totals_.Add(kScores, k, used * score);
      totals_.Add(kTameScores, k,
                  used * hn::MulAdd(limit, hn::Log(d, hn::Max(score, limit) / limit),
                                    hn::Min(score, limit)));
      totals_.Add(kLogVariances, k, used * hn::Log(d, variance));
      totals_.Add(kLogDeterminant, 0, used * two * hn::Log(d, lower_(k, k)));
    }
    scalars_.Set(kSquares, 0, squares);
    for (int64_t at = 0; at < packed_; ++at) total_moments_.Add(at, 0, used * moments_(at));
  }

  const LineProblem& problem_;
  const int size_;
  const int unknowns_;
  const int64_t packed_;
  LaneMatrix<T> line_sums_;  // Aligned room for the sums of one line.
  LaneMatrix<T> sums_, value_sums_, scalars_;
  LaneMatrix<T> gram_, lower_, inverse_, vectors_;
  LaneMatrix<T> moments_, total_moments_, totals_;
};

template <typename T>
LineTotals SolveRange(const LineProblem& problem, int64_t begin, int64_t end, LineMoments& own,
                      Array& squares) {
  constexpr int64_t kWidth = LaneMatrix<T>::kWidth;
  LineSolver<T> solver(problem);
  for (; begin < end; begin += kWidth) {
    solver.Solve(begin, std::min(kWidth, end - begin), own, squares);
  }
  return solver.Totals();
}

template <typename T>
void MapRange(const LineMoments& from, const Matrix& map, int64_t begin, int64_t end,
              LineMoments& to) {
  constexpr int64_t kWidth = LaneMatrix<T>::kWidth;
  const int wide = from.size();
  const int size = to.size();
  const LaneMatrix<T> factors(size, wide), whole(wide, wide), half(size, wide);
  const LaneMatrix<T> packed(std::max(from.stride(), to.stride()), 1);
  for (int a = 0; a < size; ++a) {
    for (int b = 0; b < wide; ++b) std::fill_n(factors.lanes(a, b), kWidth, map(a, b));
  }
  for (; begin < end; begin += kWidth) {
    const int64_t count = std::min(kWidth, end - begin);
    for (int64_t lane = 0; lane < count; ++lane) {
      packed.Insert(lane, from.record<T>(begin + lane), wide * (wide + 1) / 2);
    }
    for (int b = 0, at = 0; b < wide; ++b) {
      for (int a = b; a < wide; ++a, ++at) {
        whole.Set(a, b, packed(at));
        whole.Set(b, a, packed(at));
      }
    }
    for (int a = 0; a < size; ++a) {
      for (int b = 0; b < wide; ++b)
        half.Set(a, b, LaneDot(factors.lanes(a), whole.lanes(b), wide));
    }
    for (int b = 0, at = 0; b < size; ++b) {
      for (int a = b; a < size; ++a, ++at) {
        packed.Set(at, 0, LaneDot(half.lanes(a), factors.lanes(b), wide));
      }
    }
    for (int64_t lane = 0; lane < count; ++lane) {
      packed.Extract(lane, to.record<T>(begin + lane), size * (size + 1) / 2);
    }
  }
}

// Highway dispatches on plain names, not on templates.
LineTotals SolveEither(const LineProblem& problem, int64_t begin, int64_t end, LineMoments& own,
                       Array& squares) {
  return own.precise() ? SolveRange<double>(problem, begin, end, own, squares)
                       : SolveRange<float>(problem, begin, end, own, squares);
}
void MapEither(const LineMoments& from, const Matrix& map, int64_t begin, int64_t end,
               LineMoments& to) {
  from.precise() ? MapRange<double>(from, map, begin, end, to)
                 : MapRange<float>(from, map, begin, end, to);
}

}  // namespace mixsense::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
#include "core/kernels/dispatch.h"

namespace mixsense {

LineTotals SolveLineRange(const LineProblem& problem, int64_t begin, int64_t end, LineMoments& own,
                          Array& squares) {
  return ChooseKernel(MIXSENSE_KERNELS(SolveEither))(problem, begin, end, own, squares);
}

void MapLineRange(const LineMoments& from, const Matrix& map, int64_t begin, int64_t end,
                  LineMoments& to) {
  ChooseKernel(MIXSENSE_KERNELS(MapEither))(from, map, begin, end, to);
}

}  // namespace mixsense
#endif  // HWY_ONCE
