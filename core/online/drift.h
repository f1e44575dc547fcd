// Notices that a stream's components move, which no fit of all its samples can show.
#ifndef CORE_ONLINE_DRIFT_H_
#define CORE_ONLINE_DRIFT_H_

#include "absl/status/status.h"
#include "core/model/estimate.h"
#include "core/samples/monitor.h"
#include "core/samples/samples.h"
#include "core/solver/options.h"

namespace mixsense {

// Fits the components of a converged estimate again to the newest of its samples, which are in the
// order of their arrival. The components drift if that moves them by more than chance allows, or if
// one has handed its samples over to a near neighbour. Then it adds the finding "drift", and widens
// the estimate's errors to cover the way to the components of the present.
absl::Status NoteDrift(const Samples& samples, const FitOptions& options, const Monitor& monitor,
                       Estimate& estimate);

}  // namespace mixsense

#endif  // CORE_ONLINE_DRIFT_H_
