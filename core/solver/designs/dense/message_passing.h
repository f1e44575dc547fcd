// The search for matrices: approximate message passing, with EM on the labels. For each part,
//
//   residual = t - <Z, W> - intercept + memory        s = responsibility * residual / variance
//   W <- shrink(W + sum(s_i Z_i) / J),  J = sum s_i^2     memory <- divergence(shrink) / J * s
//
// The memory takes out of each residual what the sample itself did to W. Residuals then behave as
// on fresh samples, so nothing overfits and a few samples for each unknown are enough. It assumes
// designs with roughly independent entries.
#ifndef CORE_SOLVER_DESIGNS_DENSE_MESSAGE_PASSING_H_
#define CORE_SOLVER_DESIGNS_DENSE_MESSAGE_PASSING_H_

#include <cmath>
#include <optional>

#include "core/solver/problem/candidate.h"

namespace mixsense {

// Its formulas are those of Gaussian noise. For any other, the functions below fail at once.
bool CanPassMessages(const Noise& noise);

// Moves the candidate to where EM can take over; it may lose parts that die out, and is
// left unevaluated. Returns false, with the last sound state, if the iteration diverged.
// It gives up early if the log-likelihood that fresh samples would have stays below `bar`. With
// a `shaker`, parts that rest on a plateau are shaken off it.
bool PassMessages(const Problem& problem, const Rules& rules, Candidate& candidate,
                  double bar = -HUGE_VAL, Random* shaker = nullptr);

// A part once the memory has taken all overfitting out of it.
struct FreshPart {
  double variance = 0;  // Of its residuals, as new samples would show them.
  // The expected squared error of the matrix that it started from: the distance that it has moved,
  // and the error that is left.
  double squared_error = 0;
};

// A true optimum keeps about its own variances; one that rests on a lucky choice of labels falls
// apart. Nothing if the iteration diverges or a part dies.
std::optional<std::vector<FreshPart>> Freshen(const Problem& problem, const Rules& rules,
                                              Candidate candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_DESIGNS_DENSE_MESSAGE_PASSING_H_
