// A mixture under construction, in a Problem's coordinates, with what it says of each sample.
#ifndef CORE_SOLVER_CANDIDATE_H_
#define CORE_SOLVER_CANDIDATE_H_

#include <memory>
#include <vector>

#include "core/model/posterior.h"
#include "core/samples/monitor.h"
#include "core/solver/options.h"
#include "core/solver/problem.h"
#include "core/solver/step/tangent.h"

namespace mixsense {

// What a candidate must keep to, and how long to work on it.
struct Rules {
  OutlierMode outliers = OutlierMode::kAuto;
  int highest_rank = 1 << 30;
  bool fixed_ranks = false;
  double ridge = 0;  // In the working coordinates.
  double least_variance = 0;
  bool tied = false;  // Whether many responses share one value.
  // Whether the residuals are as they would be on fresh samples, so that variances need no
  // correction.
  bool fresh_residuals = false;
  // The polish ends when a step gains less log-likelihood than this for each unknown.
  double tolerance = 1e-2;
  int max_iterations = 30;
  const char* stage = "search";
  Monitor monitor;
};

struct Part {
  Svd matrix;
  double intercept = 0;
  double weight = 1;
  double variance = 1;

  // Set with the posterior.
  double mass = 0;
  double mean_square = 1;  // Of its own residuals; `variance` without floor or correction.
  // The share of the information in known labels that is left when they are hidden.
  double information = 1;

  // Set by the polish.
  std::shared_ptr<const Curvature> curvature = nullptr;
  double last_gain = 0;  // Twice the log-likelihood that one more step promised.
  double unfitted = 0;   // The squared norm of the clear structure beyond its rank.
};

struct Candidate {
  std::vector<Part> parts;
  OutlierClass outliers;

  // Empty until the candidate is evaluated, and after any change that outdates them.
  Matrix residuals;  // Has no columns when empty; a member of a team may hold no rows.
  Posterior posterior;
  double log_likelihood = 0;

  bool converged = false;
  std::vector<double> loss_history;  // Of the search and the polish that led here.

  int size() const { return static_cast<int>(parts.size()); }
};

// N x K, from one pass.
Matrix ResidualsOf(const Problem& problem, const std::vector<Part>& parts);

NoiseModel NoiseOf(const Candidate& candidate);

// Sets the posterior and what follows from it, computing the residuals if there are none.
void Evaluate(const Problem& problem, Candidate& candidate);

// One step of EM on the weights and noise levels of an evaluated candidate, which needs no pass.
// Returns the largest change in the logarithm of a variance.
double UpdateNoise(const Problem& problem, const Rules& rules, Candidate& candidate);

// Evaluates, and takes at most `rounds` such steps.
void FitNoise(const Problem& problem, const Rules& rules, int rounds, Candidate& candidate);

// Gives the outlier class this weight, which may be 0, and the parts the rest.
void SetOutlierWeight(double weight, Candidate& candidate);

// Takes part k out, with its residuals, and shares its weight among the rest.
void RemovePart(int k, Candidate& candidate);

// The root mean square of the parts' own residuals, in the units of y.
double Loss(const Problem& problem, const Candidate& candidate);

// To the user's coordinates and back. The order of the components is kept.
Mixture ToMixture(const Problem& problem, const Candidate& candidate);
Candidate FromMixture(const Problem& problem, const Mixture& mixture);

}  // namespace mixsense

#endif  // CORE_SOLVER_CANDIDATE_H_
