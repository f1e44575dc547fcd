// The default method: search on as few samples as will do, refine on all, and examine the result.
#ifndef CORE_SOLVER_METHOD_AUTOMATIC_METHOD_H_
#define CORE_SOLVER_METHOD_AUTOMATIC_METHOD_H_

#include "core/solver/method/kind.h"

namespace mixsense {

// See Kind::Fit.
Entrant FitAutomatically(const Kind& kind, const Samples& samples, const Mixture* start,
                         const FitOptions& options, const Monitor& monitor);

// From a finished search: the winner, in the problem's noise. With K given, the entry of that size,
// if the samples separate so many parts.
Outcome Choose(Board& board);

// EM on the outcome's samples, to full precision, with the ranks, the noise and the outlier class
// as the options want them.
void Finish(const FitOptions& options, Outcome& outcome);

// The outcome in the user's units, with its errors and its own scores.
Entrant Present(const Kind& kind, const Outcome& outcome);

// The facts that depend on the samples and the options alone.
Facts FactsOnSamples(const Kind& kind, const Samples& samples, const FitOptions& options);
// Adds those on a refined outcome, and its kind's.
void Examine(const Kind& kind, const Outcome& outcome, Entrant& entrant);

// Enough of the outcome's samples to show any misfit that matters, with its candidate refitted.
Outcome OnFewSamples(const Kind& kind, const Outcome& outcome);
// Fits the freer noise, if there is one, from `outcome.freer` if that is set. Returns its gain.
Trait FitFreerNoise(Outcome& outcome);
// Sets the facts on the feature that the weights seem to follow.
void TestWeights(const Outcome& outcome, Facts& facts);

// Whether each response is one yes or no, with no group or gate. A mixture of those is another such
// response, and shows only as a bend in the logistic curve.
bool HardlyTellsComponents(const Samples& samples, const Noise& noise);

// The unknowns in the matrices that the options describe. Where they are silent, it assumes the
// paper's three components of rank 2.
double AssumedUnknowns(Shape shape, const FitOptions& options);

// Whether every part's noise is so far below its signal that no better optimum is to be expected.
bool IsSharp(const Problem& problem, const Candidate& candidate);

}  // namespace mixsense

#endif  // CORE_SOLVER_METHOD_AUTOMATIC_METHOD_H_
