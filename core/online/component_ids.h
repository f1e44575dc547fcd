// Keeps each component's id from one version of an estimate to the next.
#ifndef CORE_ONLINE_COMPONENT_IDS_H_
#define CORE_ONLINE_COMPONENT_IDS_H_

#include <cstdint>

#include "absl/status/status.h"
#include "core/model/estimate.h"
#include "core/samples/samples.h"

namespace mixsense {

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
