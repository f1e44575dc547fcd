// One matrix from its entries, by variational Bayes.
//
//   value = effect_i + effect_j + <factors_i, factors_j> + noise of variance s^2 / (t_i t_j)
//
// On each side, a line's factors and effect have a Gaussian prior whose mean moves with the log of
// its number of entries, and its precision t has a gamma prior of mean 1. All of these priors are
// learnt. A sweep solves every line of one side, and then of the other. A factor stays only while
// it raises the bound on the evidence, and new ones come from the residuals.
#ifndef CORE_SOLVER_ENTRIES_COMPLETION_H_
#define CORE_SOLVER_ENTRIES_COMPLETION_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "core/algebra/matrix.h"
#include "core/samples/monitor.h"
#include "core/solver/entries/entry_grid.h"
#include "core/solver/entries/line_moments.h"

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

// In the units of the grid's values.
struct Completion {
  PerSide<SideBeliefs> sides;
  double variance = 1;  // s^2
  double bound = 0;
  bool settled = false;
  bool capped = false;  // More factors were wanted than allowed.
  int sweeps = 0;
  std::vector<double> losses;

  int factors() const { return static_cast<int>(sides[0].mean.size()) - 2; }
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

// The noise's variance is never taken to be lower: sums of squares have no more digits.
inline constexpr double kLeastEntryVariance = 1e-13;

Completion Complete(const EntryGrid& grid, const CompletionOptions& options,
                    const Monitor& monitor);

// g with its 1 and its effect exchanged, so that its inner product with a crossing line's g is the
// entry. Acts on the rows.
inline Matrix Crossed(Matrix vectors) {
  vectors.row(0).swap(vectors.row(vectors.rows() - 1));
  return vectors;
}

}  // namespace mixsense

#endif  // CORE_SOLVER_ENTRIES_COMPLETION_H_
