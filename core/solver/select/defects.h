// Judgements on an evaluated candidate.
#ifndef CORE_SOLVER_SELECT_DEFECTS_H_
#define CORE_SOLVER_SELECT_DEFECTS_H_

#include <optional>

#include "core/solver/candidate.h"

namespace mixsense {

// A candidate that leaves more than this to the outlier class has missed a component.
inline constexpr double kMostOutlierWeight = 0.3;

struct Defect {
  enum Kind {
    kCollapsed,  // It holds too few samples, or mostly one tied response: its likelihood is false.
    kDuplicate,  // It does not differ from part `other`.
    kEmpty,      // It is broad and explains nothing: the outlier class in disguise.
  };
  Kind kind;
  int part;
  int other = -1;
};

// The worst defect, if any. A lone part has none.
std::optional<Defect> FindDefect(const Problem& problem, const Rules& rules,
                                 const Candidate& candidate);

// Whether one of several parts has the least variance that the rules allow.
bool IsHeldByFloor(const Rules& rules, const Candidate& candidate);

// Whether some part's matrix is not well determined.
bool HasVaguePart(const Problem& problem, const Candidate& candidate);

// Whether the gain of several parts may only be that of fitting the shape of tied responses: one is
// held by the floor, or has no well-determined matrix to show for it.
bool LeansOnTies(const Problem& problem, const Rules& rules, const Candidate& candidate);

// Real entries, such as ratings, have uneven noise, and several crude matrices can match that
// better than the one good matrix of `lone` does. It shows in a mean that predicts worse, which
// that of a true mixture never does, or in a vague part that is far broader than another.
bool OnlyFitsUnevenNoise(const Problem& problem, const Candidate& mixture, const Candidate& lone);

// The fewest samples that a part of this rank may rest on.
double LeastMass(const Problem& problem, const Rules& rules, int rank);

// The expected squared error of a part's predictions, and their variance.
double PredictionError(const Problem& problem, const Part& part);
double Signal(const Problem& problem, const Candidate& candidate, int part);

// The squared distance between two parts, intercepts included.
double SquaredDistance(const Part& a, const Part& b);

// Whether the outlier class holds samples that no Gaussian component could take in.
bool HasGrossOutliers(const Problem& problem, const Candidate& candidate);

// The response with the most weight, and its share of all weight.
struct Tie {
  double response = 0;
  double share = 0;
};
Tie CommonestResponse(const Problem& problem);
Tie CommonestResponse(const Problem& problem, const Vector& weights);

double CountParameters(const Problem& problem, const Candidate& candidate);
double Bic(const Problem& problem, const Candidate& candidate);

// Whether `larger` gains more likelihood over `smaller` than fitting noise would give it. This asks
// less than BIC does.
bool IsEvident(const Problem& problem, const Candidate& larger, const Candidate& smaller);

}  // namespace mixsense

#endif  // CORE_SOLVER_SELECT_DEFECTS_H_
