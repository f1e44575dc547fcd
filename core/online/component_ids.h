// Keeps each component's id from one version of an estimate to the next.
#ifndef CORE_ONLINE_COMPONENT_IDS_H_
#define CORE_ONLINE_COMPONENT_IDS_H_

#include <cstdint>

#include "absl/status/status.h"
#include "core/model/estimate.h"
#include "core/samples/samples.h"

namespace mixsense {

// The gap below which two components are the same one. Unrelated ones of equal size have a gap of
// 1.4, and a first converged estimate may be off by 0.3.
inline constexpr double kSameComponentGap = 0.7;

// The root mean square difference between the predictions of each component of `from` (rows) and of
// `to` (columns), relative to how much their responses vary. Unlike a distance between matrices,
// it counts intercepts and does not depend on the features' units.
absl::StatusOr<Eigen::MatrixXd> PredictionGaps(const Mixture& from, const Mixture& to,
                                               const Samples& probe);

// What a stream's earlier estimates leave to the next.
struct Lineage {
  Mixture converged;  // The last estimate that converged. It has no components if none has.
  Mixture latest;
  int64_t last_id = 0;  // The highest id ever given.

  // Takes note of an estimate that has its ids.
  void Record(const Estimate& estimate);
};

// Gives the components of `estimate` their ids, in its warnings too:
//  1. One that predicts `probe` much as a converged component did takes that one's id.
//  2. The others take over the ids that only unconverged guesses have carried so far.
//  3. Any that are left get new ids.
// So a poor estimate between two good ones cannot swap their ids, nor hand one to another matrix.
absl::Status AssignIds(const Lineage& lineage, const Samples& probe, Estimate& estimate);

}  // namespace mixsense

#endif  // CORE_ONLINE_COMPONENT_IDS_H_
