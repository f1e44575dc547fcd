// With few samples for each unknown and noise that blurs the labels, EM can find a mixture whose
// small residuals come in part from giving each sample to the component that happens to fit it.
#ifndef CORE_SOLVER_DIAGNOSE_LUCKY_LABELS_H_
#define CORE_SOLVER_DIAGNOSE_LUCKY_LABELS_H_

#include <vector>

#include "core/solver/outcome.h"

namespace mixsense {

struct Luck {
  bool decisive = false;  // The fit would not hold for other samples.
  // Each part's relative error with the luck taken out. Empty if the test was not needed.
  std::vector<double> relative_errors = {};
};

Luck TestForLuck(const Outcome& outcome);

}  // namespace mixsense

#endif  // CORE_SOLVER_DIAGNOSE_LUCKY_LABELS_H_
