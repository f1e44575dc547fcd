#ifndef CORE_SOLVER_OUTCOME_H_
#define CORE_SOLVER_OUTCOME_H_

#include <optional>
#include <vector>

#include "core/model/estimate.h"
#include "core/solver/candidate.h"

namespace mixsense {

// The candidate that was chosen, and what else the choice showed.
struct Outcome {
  Problem problem;
  Rules rules;
  Candidate candidate;
  std::vector<SelectionRow> selection = {};
  // A model with another K that the samples do not rule out.
  std::optional<Mixture> rival = std::nullopt;
  std::vector<double> hidden_spreads = {};  // Each part's HiddenSpread, if that was measured.
  int64_t searched_count = 0;               // How many samples the search saw.
  bool separable = false;                   // See IsSeparable.
};

}  // namespace mixsense

#endif  // CORE_SOLVER_OUTCOME_H_
