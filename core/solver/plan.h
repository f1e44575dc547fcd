// The one place where the default method looks at the kind of design. To add a kind, give it a
// plan.
#ifndef CORE_SOLVER_PLAN_H_
#define CORE_SOLVER_PLAN_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "core/algebra/random.h"
#include "core/solver/automatic_method.h"
#include "core/solver/coordinates.h"
#include "core/solver/options.h"

namespace mixsense {

class Contest;
class Problem;
class Step;
struct Candidate;
struct Outcome;
struct Rules;
struct Verdict;

// Offers candidates to the contest. If not `thorough`, a larger subsample can still follow.
using Search = void (*)(bool thorough, Random& random, Contest& contest);

// The defaults are those for matrices.
struct Plan {
  // The whole fit. One that knows the kind better may still call on the usual one.
  decltype(&FitAutomatically) fit = FitAutomatically;
  Whitening whitening;
  const Step* step = nullptr;
  std::vector<Search> searches = {};  // In this order.
  // Two parts in place of one.
  Candidate (*split)(const Problem&, const Candidate& parent, int part, Random&) = nullptr;
  // Above 0 if a part seems to be two, by a test that costs far less than a search. Optional.
  double (*hidden_spread)(const Problem&, const Candidate&, int part) = nullptr;
  // Improves a start before EM takes it. Optional.
  void (*mend)(const Problem&, const Rules&, Random&, Candidate&) = nullptr;
  // Why the samples do not determine the outcome, if they do not.
  std::optional<Verdict> (*judge_sufficiency)(const Outcome&, const FitOptions&) = nullptr;
  // Sets the errors of `mixture`, which is the candidate in the user's units.
  void (*set_errors)(const Problem&, const Rules&, const Candidate&, Mixture& mixture) = nullptr;

  // The first search takes so many samples for each unknown, and no fewer than the least.
  double subsample_per_unknown = 4.5;
  int64_t least_subsample = 0;
  // The search needs about so many for each unknown when there is little noise.
  double usual_per_unknown = 4;
  // A component must hold this share more samples than it has unknowns, against a lucky choice.
  double spare_mass = 0.25;
  // From this variance on, a component without signal is the outlier class in disguise.
  double broad_variance = 0.3;
  // Sums of designs are formed as whole matrices while samples times entries stay below this.
  double most_formed_entries = 0;
  // The last refinement ends when a step gains less than this for each unknown. Unset: cheap steps
  // go on to many digits, and costly ones stop within a few percent of the noise's error.
  std::optional<double> last_tolerance = std::nullopt;

  // Whether steps cost less than posteriors do. Then EM is plain: the noise moves once with each
  // step, to the maximum of the likelihood, and many steps are taken.
  bool cheap_steps = false;
  // Whether the designs' entries are a table's columns, on which noise and weights may depend.
  bool has_features = false;
  // Whether each sample meets one row and one column alone, so that some may have too few.
  bool has_lines = false;
  // Whether a fit of few samples needs a ridge, since its step shrinks nothing.
  bool needs_ridge = false;
};

Plan PlanFor(const Design& design);

}  // namespace mixsense

#endif  // CORE_SOLVER_PLAN_H_
