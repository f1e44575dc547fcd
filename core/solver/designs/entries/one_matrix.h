// A completion of the entries that are not wild.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_ONE_MATRIX_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_ONE_MATRIX_H_

#include <cstdint>
#include <vector>

#include "core/model/mixture.h"
#include "core/samples/monitor.h"
#include "core/solver/designs/entries/completion.h"
#include "core/solver/designs/entries/entry_list.h"
#include "core/solver/options.h"

namespace mixsense {

struct OneMatrix {
  // The completion's unit: y - offset = center + scale * value.
  double center = 0;
  double scale = 1;
  bool constant = false;  // All values agree.
  double mass = 0;        // Of the entries that it rests on, and below of each line's.
  PerSide<Array> masses;
  Completion fit;
  // A column for each line. An entry is the inner product of its row's and its column's.
  PerSide<Matrix> means;
  // An entry's error has about the sum of its row's and its column's variance.
  PerSide<Array> variances;
  std::vector<int64_t> wild;  // The rising positions of the entries that it does not rest on.

  bool is_exact() const { return fit.is_exact() && wild.empty(); }
  double Predict(const SeenEntry& entry) const {
    return means[0].col(entry.lines[0]).dot(means[1].col(entry.lines[1]));
  }
  double Residual(const SeenEntry& entry) const {
    return (entry.value - center) / scale - Predict(entry);
  }
};

// No search finds a matrix with fewer entries than this for each of its unknowns.
inline constexpr double kUsualEntriesPerUnknown = 4;

// `start` may be null, and is on the seen lines.
OneMatrix FitOneMatrix(const EntryList& entries, const Component* start, const FitOptions& options,
                       const Monitor& monitor);

// In the user's units, and the shape of the lines that have samples. Its scores are of all the
// entries. Unless the residuals are plain noise, they count as an error of the matrix.
Entrant ReportOneMatrix(const EntryList& entries, const OneMatrix& matrix, bool plain_noise,
                        const FitOptions& options);

// Keeps the best row of each K, by rising K, among `rows` and that of the estimate's own scores.
// Rows that are not of as many samples as the estimate used are on another scale, and go.
void EnterRow(const Estimate& estimate, std::vector<SelectionRow>& rows);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_ONE_MATRIX_H_
