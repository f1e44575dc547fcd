// Stage 3 of the paper: scaled truncated gradient descent, for all components in the same passes.
#ifndef CORE_SOLVER_PAPER_SCALED_TGD_H_
#define CORE_SOLVER_PAPER_SCALED_TGD_H_

#include <functional>
#include <vector>

#include "core/model/mixture.h"
#include "core/samples/monitor.h"
#include "core/samples/passes.h"
#include "core/samples/samples.h"

namespace mixsense {

struct ScaledTgdOptions {
  // The paper's choices: the step is 1.3 / p_k, on the share 0.8 p_k of the samples.
  double step = 1.3;
  double kept_share = 0.8;
  // Whether p_k is counted anew at each step, as the share of samples that component k fits best.
  // The tensor method's weights are rough, and one that is a quarter too high stalls the descent.
  bool recount_weights = true;
  Precision precision = Precision::kSingle;  // Of all but the rare exact passes.
  int max_iterations = 400;
  // A step this small, next to the matrix, leaves an error of about three times as much.
  double tolerance = 3e-12;
  // Whether to end once the steps are that small, or far below the error that noise causes.
  bool stop_early = true;
  // Sees the start and each iterate. Optional.
  std::function<void(const Mixture&)> on_iterate = nullptr;
};

struct ScaledTgdResult {
  Mixture mixture;
  bool converged = false;
  // At each iteration, the root mean square of the residuals that were kept.
  std::vector<double> loss_history = {};
};

// Returns at once, not converged, if the monitor cancels.
ScaledTgdResult RefineByScaledTgd(const Samples& samples, Mixture start,
                                  const ScaledTgdOptions& options, const Monitor& monitor = {});

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_SCALED_TGD_H_
