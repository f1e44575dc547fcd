// What the residuals of one matrix tell of a mixture behind it, at a small part of a search's cost.
//
// Fitted to a mixture, one matrix is the components' mean, and a residual is the difference of a
// component from it. So the residuals' size follows the same factors, and where it is large they
// avoid zero. Noise that is only uneven among rows and columns, or along the scale, does neither.
#ifndef CORE_SOLVER_DESIGNS_ENTRIES_MIXTURE_SIGNS_H_
#define CORE_SOLVER_DESIGNS_ENTRIES_MIXTURE_SIGNS_H_

#include "core/model/mixture.h"
#include "core/solver/designs/entries/entry_list.h"
#include "core/solver/designs/entries/one_matrix.h"

namespace mixsense {

struct MixtureSigns {
  bool patterned = false;     // The residuals' size follows the factors.
  bool heavy_tailed = false;  // As a light component, or Student's t, would make them.
  bool two_peaked = false;    // No noise gives these, so one matrix is the wrong answer.
};

// Matrices that are only roughly of low rank can swap places wherever they cross, and the higher
// and the lower of two fit as well as the two. Whether this mixture looks like that: two components
// touch without crossing, or the residuals are larger in some lines, as parts left unfitted are.
bool CouldSwapPlaces(const EntryList& entries, const Mixture& mixture);

// Whether two components share their row or their column space, and are equally frequent. Any line
// can then pass from one to the other without a change in a rank or in the likelihood.
bool HasInterchangeableLines(const Mixture& mixture, double mass);

MixtureSigns FindMixtureSigns(const EntryList& all, const OneMatrix& matrix);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_ENTRIES_MIXTURE_SIGNS_H_
