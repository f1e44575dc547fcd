// What a method has measured of its winner. It draws no conclusion: the judge does. Each default
// raises no doubt, so a method fills in only what it measures.
#ifndef CORE_SOLVER_JUDGE_FACTS_H_
#define CORE_SOLVER_JUDGE_FACTS_H_

#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "core/model/estimate.h"
#include "core/model/noise/noise.h"
#include "core/samples/outer_kind.h"

namespace mixsense {

// Why a loop ended.
enum class Stop {
  kSettled,
  kOutOfSteps,
  kCollapsed,  // A component lost its samples.
  kHopeless,   // It was too slow ever to pass its bar.
  kCancelled,
};

// The rows and columns of a matrix that its entries do not determine.
struct ThinLines {
  std::vector<int64_t> rows;
  std::vector<int64_t> cols;
  double share = 0;  // Of the matrix's entries.
};

struct PartFacts {
  double mass = 0;
  double unknowns = 0;
  double least_mass = 0;     // With which a fit of these designs is more than a choice of samples.
  double variance = 0;       // Of its noise, as a share of the responses'.
  double error = 0;          // Of its predictions, as a share of their size.
  double hidden_spread = 0;  // Half the distance between two that it seems to be, relative to it.
  double zero_share = 0;     // Of its responses.
  bool lacks_rank = false;
  ThinLines thin = {};
};

// Features, or rows or columns of the designs, that never vary or that repeat others.
struct IdleEntries {
  std::string side;  // "row(s)" or "column(s)"; empty for a table's features.
  std::vector<int64_t> constant;
  std::vector<int64_t> dependent;
};

struct Facts {
  // Whether the samples determine it.
  double samples = 0;
  double usual_samples = 0;           // That a search for the model of the options needs.
  double least_samples = 0;           // For the smallest model.
  int64_t least_unknowns = 0;         // Of that model.
  std::vector<PartFacts> parts = {};  // In the order of the mixture.
  double gain = HUGE_VAL;             // In log evidence, over a constant.
  double largest_error = HUGE_VAL;    // Beyond this a part could be the blur of several.
  double split_per_unknown = 0;       // The samples that a search needs to find one more part.
  bool lucky = false;                 // It holds only for these very samples.

  // Whether the search found all that is there.
  Stop stop = Stop::kSettled;
  int steps = 0;
  double stray_share = 0;  // Of the samples: unexplained, though they look ordinary.
  std::optional<Mixture> rival = std::nullopt;  // With another K, and not ruled out.
  bool indistinct = false;                      // The parts do not differ as populations do.
  bool blended = false;                         // The residuals show a mixture that was not found.
  bool interchangeable = false;                 // Parts could exchange rows or columns.
  std::string paper_failure = {};               // Why the paper's method failed, as a sentence.

  // What the model leaves out.
  Trait freer = {};  // The freer noise, and what it gains in log evidence.
  std::optional<int64_t> gate_feature = std::nullopt;  // That the weights seem to follow,
  double gate_gain = 0;                                // and the log odds of that.
  bool separable = false;
  bool separable_gates = false;
  bool hard_to_tell = false;                        // See HardlyTellsComponents.
  std::optional<Side> grouped_side = std::nullopt;  // Whose lines are the groups,
  double grouped_error = 0;                         // and the relative error within a part's own.

  // Of the samples themselves.
  Frame frame = {};
  std::vector<IdleEntries> idle = {};
  std::vector<int64_t> outliers = {};  // Rising positions, as are the next.
  std::vector<int64_t> wild_designs = {};
  std::vector<int64_t> dropped_copies = {};
  int64_t merged_copies = 0;
};

// A method's winner, scored but not yet judged: it has no status or findings, and its components
// may be in any order, and fewer than were asked for.
struct Entrant : FitResult {
  Facts facts;
};

}  // namespace mixsense

#endif  // CORE_SOLVER_JUDGE_FACTS_H_
