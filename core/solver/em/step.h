// A step improves one component from weighted samples. It is a Gauss-Newton step on the component's
// tangent space, for the loss  sum weight_i (score_i / weight_i - change_i)^2 + penalty |W|^2,
// so it knows nothing of families or labels.
#ifndef CORE_SOLVER_EM_STEP_H_
#define CORE_SOLVER_EM_STEP_H_

#include <vector>

#include "absl/functional/function_ref.h"
#include "core/algebra/random.h"
#include "core/algebra/tangent.h"
#include "core/solver/problem/candidate.h"

namespace mixsense {

// What the samples ask of each part: N x K slopes and curvatures of the log density, times the
// variance, the sample's weight and its responsibility.
struct Demand {
  Matrix scores;
  Matrix weights;
  double penalty = 0;
  bool has_ridge = false;  // If so, that is all the shrinkage that is wanted.
};

Demand DemandOf(const Problem& problem, const Rules& rules, const Candidate& candidate);

struct Move {
  Tangent tangent;
  Vector change;
  double gain = 0;    // The fall in the loss that it promises.
  Vector pulls = {};  // If it shrinks, the loss also has 2 pulls.dot(singular values).
};

// The gradient outside a part's row and column spaces.
struct Missing {
  // Its strongest directions, with estimates of the singular values that the part lacks there.
  Svd directions;
  Vector strengths;    // For each, its squared size in units of the noise.
  double squares = 0;  // Of all that the part lacks, as far as it shows above the noise.
};

// Called once for each part before its move is found, and free to raise the part's rank.
using Review = absl::FunctionRef<void(int part, absl::FunctionRef<Missing()> find)>;

// A random error of a part's matrix and intercept.
struct ErrorDraw {
  FactorPair change;
  double intercept = 0;
};

class Step {
 public:
  virtual ~Step() = default;

  // Whether a review costs little beside a move.
  virtual bool reviews_cheaply() const = 0;

  // A move for each of the `moving` parts, which may keep a curvature for the next call.
  virtual std::vector<Move> Propose(const Problem& problem, const Demand& demand,
                                    const std::vector<int>& moving, Review review,
                                    std::vector<Part>& parts) const = 0;

  // Each of the part's singular values, squared and in units of its noise.
  virtual Vector Strengths(const Problem& problem, const Part& part) const = 0;

  // Errors that noise of variance 1 would cause, scaled so that their squares add up to the
  // expected square; and last, if the step shrinks, `bias` gets what that takes off each singular
  // value.
  virtual std::vector<ErrorDraw> DrawErrors(const Problem& problem, const Demand& demand, int k,
                                            const Part& part, Vector& bias) const = 0;

  // Gives the parts the curvatures that DrawErrors needs, if any.
  virtual void PrepareErrors(const Problem&, const Demand&, std::vector<Part>&) const {}
};

}  // namespace mixsense

#endif  // CORE_SOLVER_EM_STEP_H_
