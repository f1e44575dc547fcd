// What a component is. A candidate with a part that is none has no evidence worth comparing.
#ifndef CORE_SOLVER_SCORE_DEFECTS_H_
#define CORE_SOLVER_SCORE_DEFECTS_H_

#include <optional>

#include "core/solver/problem/candidate.h"

namespace mixsense {

struct Defect {
  enum Kind {
    kCollapsed,  // It holds too few samples, or mostly one tied response: its likelihood is false.
    kAlike,      // With part `other` it is one population, and only draws the shape of its noise.
    kEmpty,      // It is broad and explains nothing: the outlier class in disguise.
  };
  Kind kind;
  int part;
  int other = -1;
};

// The worst defect of an evaluated candidate, if any. A lone part that must take every sample as it
// comes has none.
std::optional<Defect> FindDefect(const Problem& problem, const Rules& rules,
                                 const Candidate& candidate);

// The number of parts, where those that are alike count as one.
int CountPopulations(const Problem& problem, const Candidate& candidate);

// The fewest samples that a part of this rank may rest on.
double LeastMass(const Problem& problem, const Rules& rules, int rank);

// Among many samples, some few always lie near one plane. Whether a part may be no more than that.
bool HasSlightPart(const Problem& problem, const Rules& rules, const Candidate& candidate);

// The samples that the outlier class holds; those of them that no Gaussian component could take in;
// and those that lie far beyond the spread of all responses.
struct OutlierCounts {
  double all = 0;
  double gross = 0;
  double far_out = 0;

  bool are_gross() const { return far_out > 0 || 2 * gross > all; }
};
OutlierCounts CountOutliers(const Problem& problem, const Candidate& candidate);

// Whether the outliers are more than a trace, and most look like ordinary responses: they may be a
// component that was missed.
bool StraysMayBeAPart(const Problem& problem, const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SCORE_DEFECTS_H_
