// One matrix from its entries, by variational Bayes.
//
//   value = effect_i + effect_j + <factors_i, factors_j> + noise of variance s^2 / (t_i t_j)
//
// On each side, a line's factors and effect have a Gaussian prior whose mean moves with the log of
// its number of entries, and its precision t has a gamma prior of mean 1. All of these priors are
// learnt. A sweep solves every line of one side, and then of the other. A factor stays only while
// it raises the bound on the evidence, and new ones come from the residuals.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_COMPLETION_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_COMPLETION_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/algebra/random.h"
#include "core/samples/monitor.h"
#include "core/solver/designs/entries/line_moments.h"
#include "core/solver/judge/facts.h"

namespace mixsense {

// What is believed of the lines of one side. Vectors and matrices are over g; see line_moments.h.
struct SideBeliefs {
  LineMoments moments;
  Array popularities;  // Logs of the masses, with mean 0 and variance 1; or zeros.
  // The prior of g is N(mean + popularity * slope, spread).
  Vector mean;
  Vector slope;
  Matrix spread;
  Matrix earlier_spread;  // The one from which `moments` were found.
  Array precisions;
  double evenness = 10;  // The shape of the precisions' prior.

  // Of g over all the lines.
  Matrix Covariance() const { return spread + TimesTranspose(slope, slope); }
};

// The noise's variance is never taken to be lower: sums of squares have no more digits.
inline constexpr double kLeastEntryVariance = 1e-13;

// In the units of the grid's values.
struct Completion {
  PerSide<SideBeliefs> sides;
  double variance = 1;  // s^2
  double bound = 0;
  Stop stop = Stop::kOutOfSteps;
  bool capped = false;  // More factors were wanted than allowed.
  int sweeps = 0;
  std::vector<double> losses;

  int factors() const { return static_cast<int>(sides[0].mean.size()) - 2; }
  bool is_exact() const { return variance < 10 * kLeastEntryVariance; }
};

// A fit to go on from: left * right' with a row for each line, and its noise.
struct CompletionStart {
  PerSide<Matrix> factors;
  double variance = 1;
};

struct CompletionOptions {
  std::optional<CompletionStart> start = std::nullopt;
  std::optional<int> most_factors = std::nullopt;
  int most_sweeps = 1000;
  uint64_t seed = 0;
  // Asked before factors join those that were found, and ends the fit if true. Optional.
  std::function<bool(const Completion&)> is_misled = nullptr;
};

Completion Complete(const EntryGrid& grid, const CompletionOptions& options,
                    const Monitor& monitor);

inline constexpr int kMostNewFactors = 16;

// The leading singular vectors of the residuals, with a row for each line of `side`, as large as
// factors that would explain them. `count` is at most kMostNewFactors and the number of lines.
Matrix FindNewFactors(const EntryGrid& grid, const Completion& fit, int side, int count,
                      Random& random);

// The weighted sum of the squared residuals, from the residuals themselves.
double ResidualSquares(const EntryGrid& grid, const Completion& fit);

// Appends the noise level at which a Gaussian has this log density. Steps that were higher, as
// those with a factor that did not stay, are not on the way to this model and leave the history.
void RecordLoss(double log_density, std::vector<double>& losses);

// g with its 1 and its effect exchanged, so that its inner product with a crossing line's g is the
// entry. Acts on the rows.
inline Matrix Crossed(Matrix vectors) {
  vectors.row(0).swap(vectors.row(vectors.rows() - 1));
  return vectors;
}

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_COMPLETION_H_
