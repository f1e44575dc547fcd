#ifndef CORE_SOLVER_PAPER_PROVISIONAL_H_
#define CORE_SOLVER_PAPER_PROVISIONAL_H_

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/moments/running_moments.h"
#include "core/solver/options.h"

namespace mixsense {

// The R that the moments' basis should have for these options, if they determine it.
std::optional<int> GivenJointRank(const FitOptions& options, Shape shape);

// Stages 1 and 2 of the paper from the running moments alone, with status kProvisional.
// FailedPrecondition, with the reason, while the moments have no epoch or do not decompose.
absl::StatusOr<Estimate> ProvisionalEstimate(const RunningMoments& moments,
                                             const FitOptions& options);

}  // namespace mixsense

#endif  // CORE_SOLVER_PAPER_PROVISIONAL_H_
