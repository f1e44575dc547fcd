// The Gaussian beliefs about the lines of one side, and the vector kernels that update them.
//
// A line has the vector g = (1, factors, effect). The entry in which two lines cross is the sum of
// their effects and the inner product of their factors.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_LINE_MOMENTS_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_LINE_MOMENTS_H_

#include <cstdint>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/solver/designs/entries/entry_list.h"

namespace mixsense {

// For each line, a record with the lower triangle of E[g g'], column after column; so it starts
// with the mean. A line's normal equations are the weighted sum of the records that cross it.
class LineMoments {
 public:
  LineMoments() = default;
  // All zero, in float64 if `precise` and else in float32.
  LineMoments(int64_t count, int size, bool precise);

  int64_t count() const { return count_; }
  int size() const { return size_; }  // Of g.
  bool precise() const { return precise_; }
  int64_t stride() const { return stride_; }  // Numbers in a record: whole cache lines.
  // Where a record has E[g_a g_b], for a >= b.
  static int64_t Place(int size, int a, int b) { return b * (2 * size - b - 1) / 2 + a; }

  template <typename T>
  T* record(int64_t line) {
    return reinterpret_cast<T*>(memory_.data()) + line * stride_;
  }
  template <typename T>
  const T* record(int64_t line) const {
    return reinterpret_cast<const T*>(memory_.data()) + line * stride_;
  }

  // E[g], with a column for each line.
  Matrix Means() const;
  // For each line, E[g' form g]. The form is symmetric.
  Array Expect(const Matrix& form) const;
  // The same beliefs with more factors, known exactly: `factors` has a row for each line.
  LineMoments WithFactors(const Matrix& factors, bool precise) const;
  // The beliefs about map * g.
  LineMoments Mapped(const Matrix& map) const;

 private:
  struct alignas(64) CacheLine {
    unsigned char bytes[64];
  };

  template <typename Visit>
  void WithRecords(Visit visit) const;

  int64_t count_ = 0;
  int size_ = 0;
  bool precise_ = false;
  int64_t stride_ = 0;
  std::vector<CacheLine> memory_;
};

// What decides the beliefs about one side. z is g without its 1. An entry's noise has the precision
// weight * own_precisions[line] * other_precisions[other], and z has the prior precision P and the
// prior mean P^-1 (pull + popularities[line] * pull_slope).
struct LineProblem {
  const Lines& lines;
  const LineMoments& others;
  const Array& own_precisions;
  const Eigen::ArrayXf& other_precisions;
  const Array& popularities;
  Matrix prior_precision;
  Vector pull;
  Vector pull_slope;
};

inline constexpr double kFullScore = 16;

// Sums over the lines, whose z have the means m and the covariances C.
struct LineTotals {
  Matrix moments;        // E[g g']
  Vector by_popularity;  // popularity E[g]
  Array scores;          // m_k^2 / C_kk
  Array tame_scores;     // The same, growing only with its logarithm beyond kFullScore.
  Array log_variances;   // log C_kk
  double log_determinant = 0;

  LineTotals& operator+=(const LineTotals& other);
};

// Overwrites `own` with the best beliefs, and `squares` with each line's expected sum of squared
// residuals, weighted by all but its own precision.
LineTotals SolveLines(const LineProblem& problem, LineMoments& own, Array& squares);

// The kernels of SolveLines and Mapped, for the lines [begin, end) on one thread.
LineTotals SolveLineRange(const LineProblem& problem, int64_t begin, int64_t end, LineMoments& own,
                          Array& squares);
void MapLineRange(const LineMoments& from, const Matrix& map, int64_t begin, int64_t end,
                  LineMoments& to);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_LINE_MOMENTS_H_
