// Starts, and the ways to get from one candidate to another. Each returns a candidate for EM.
#ifndef CORE_SOLVER_SEARCH_MOVES_H_
#define CORE_SOLVER_SEARCH_MOVES_H_

#include <optional>

#include "core/algebra/random.h"
#include "core/solver/problem/candidate.h"

namespace mixsense {

// Small random matrices of this rank.
Candidate RandomStart(const Problem& problem, int parts, int rank, Random& random);

// The samples that the candidate leaves to its outlier class. There must be some.
Problem Unexplained(const Problem& problem, const Candidate& candidate);

// `parent` and the components of `found`, which was fitted to the parent's unexplained samples.
Candidate Adopt(const Problem& problem, const Candidate& parent, const Mixture& found);

// Two parts in place of part k, W + D and W - D. If the part's samples come from two matrices, its
// squared residuals grow with <Z, D>^2; D is the low-rank direction in which they grow most.
Candidate SplitMatrix(const Problem& problem, const Candidate& parent, int k, Random& random);
Candidate SplitRegression(const Problem& problem, const Candidate& parent, int k, Random& random);

// Half the distance between two matrices that part k seems to stand for; 0 unless that is clear.
// Their mean has the rows and columns of both, so one pass looks within the part's own.
double HiddenSpread(const Problem& problem, const Candidate& parent, int k);
// Two parts with a random D, for designs whose second moments mislead.
Candidate SplitAtRandom(const Problem& problem, const Candidate& parent, int k, Random& random);

// Each part gains the direction that it lacks most, if the rules allow that.
Candidate RaiseRanks(const Problem& problem, const Rules& rules, const Candidate& parent);

// Each part keeps only its directions that are not far weaker than the one before. Nothing if all
// are kept.
std::optional<Candidate> WithoutFaintDirections(const Candidate& parent);

// One part in place of two, at their weighted mean.
Candidate Merge(const Candidate& parent, int kept, int removed);

// Two parts may share the samples of one component between them, each fitting its half of the
// noise. They are then apart by about that noise.
bool HasOverlap(const Candidate& candidate);

// Merges the two parts that are nearest to each other.
Candidate MergeNearest(const Candidate& parent);

// Without part k, whose samples go to the outlier class if the rules allow one.
Candidate Drop(const Rules& rules, const Candidate& parent, int k);

// The part that holds the largest share of the squared residuals.
int BroadestPart(const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_SEARCH_MOVES_H_
