// A mixture under construction, in a Problem's coordinates, with what it says of each sample.
#ifndef CORE_SOLVER_CANDIDATE_H_
#define CORE_SOLVER_CANDIDATE_H_

#include <memory>
#include <optional>
#include <vector>

#include "core/model/posterior.h"
#include "core/samples/monitor.h"
#include "core/solver/options.h"
#include "core/solver/problem.h"
#include "core/solver/step/tangent.h"

namespace mixsense {

struct Curvature;

// Below this variance, residuals are no noise but the rounding of float32, or less.
inline constexpr double kNoiselessVariance = 1e-12;

// What a candidate must keep to, and how long to work on it.
struct Rules {
  OutlierMode outliers = OutlierMode::kAuto;
  int highest_rank = 1 << 30;
  bool fixed_ranks = false;
  double ridge = 0;  // The user's, or that of cross-validation, in the working coordinates.
  double prior = 0;  // The precision of the prior on a logit's or a log's coefficients.
  double least_variance = 0;
  // Whether the maximum of the likelihood is wanted, not that of the evidence.
  bool plain = false;
  // Whether the residuals are as they would be on fresh samples, so that variances need no
  // correction.
  bool fresh_residuals = false;
  // EM ends when a step gains less log-likelihood than this for each unknown.
  double tolerance = 1e-2;
  int max_iterations = 30;
  const char* stage = "search";
  Monitor monitor;

  double penalty() const { return ridge + prior; }
};

struct Part {
  Svd matrix;
  double intercept = 0;
  double weight = 1;
  double variance = 1;  // Stays 1 in a family without a noise level.
  Vector gate = {};     // Its column of Gate::slopes; empty for zeros.
  double gate_intercept = 0;

  // Set by Tally.
  double mass = 0;
  double mean_square = 1;  // Of its own residuals; `variance` without floor or correction.
  double stiffness = 1;    // The mean curvature of its samples; see Density::Differentiate.
  // The share of the information in known labels that is left when they are hidden.
  double information = 1;

  // Set by EM.
  std::shared_ptr<const Curvature> curvature = nullptr;
  double last_gain = 0;     // Twice the log-likelihood that one more step promised.
  double unfitted = 0;      // The squared norm of the clear structure beyond its rank.
  bool lacks_rank = false;  // Whether a higher rank would raise the evidence.

  // The variance of the Gaussian noise that would tell as much of the linear predictor.
  double noise() const { return variance / stiffness; }
  // With which its samples fix one unknown.
  double precision() const { return mass * information / noise(); }
};

struct Candidate {
  std::vector<Part> parts;
  OutlierClass outliers = {};
  std::optional<Family> family = std::nullopt;  // Unset: the problem's.
  double degrees_of_freedom = 0;

  // Empty until the candidate is evaluated, and after any change that outdates them.
  Matrix residuals = {};  // Has no columns when empty; a member of a team may hold no rows.
  Posterior posterior = {};
  double log_likelihood = 0;

  bool converged = false;
  std::vector<double> loss_history = {};  // Of the search and the refinement that led here.

  int size() const { return static_cast<int>(parts.size()); }
};

Family FamilyOf(const Problem& problem, const Candidate& candidate);
// The family must see samples as the problem's does.
void SetFamily(Family family, Candidate& candidate);

// N x K, from one pass.
Matrix ResidualsOf(const Problem& problem, const std::vector<Part>& parts);

NoiseModel NoiseOf(const Problem& problem, const Candidate& candidate);

// Sets the parts' sums from the posterior and the residuals as they are.
void Tally(const Problem& problem, Candidate& candidate);

// Sets the posterior and tallies, computing the residuals if there are none.
void Evaluate(const Problem& problem, Candidate& candidate);

// The deviance of these residuals under part k's noise, summed over its share of the samples.
double WeightedDeviance(const Problem& problem, const Candidate& candidate, int k,
                        const Eigen::Ref<const Vector>& residuals);

// One step of EM on the weights and the noise of an evaluated candidate, which needs no pass.
// Returns the largest change in the logarithm of a variance.
double UpdateNoise(const Problem& problem, const Rules& rules, Candidate& candidate);
// The same without evaluating the result.
double MaximizeNoise(const Problem& problem, const Rules& rules, Candidate& candidate);
double LeastVariance(const Problem& problem, const Rules& rules);

// Evaluates, and takes at most `rounds` such steps.
void FitNoise(const Problem& problem, const Rules& rules, int rounds, Candidate& candidate);

// Gives the outlier class this weight, which may be 0, and the parts the rest.
void SetOutlierWeight(double weight, Candidate& candidate);

// Takes part k out, with its residuals, and shares its weight among the rest.
void RemovePart(int k, Candidate& candidate);
// Adds a copy of part k, which takes half its weight.
void RepeatPart(int k, Candidate& candidate);

int LightestPart(const Candidate& candidate);
int HeaviestPart(const Candidate& candidate);
bool HasNoiselessPart(const Candidate& candidate);

// The root mean square of the parts' own residuals, in the units of y.
double Loss(const Problem& problem, const Candidate& candidate);

// The expected squared error of a part's linear predictor, and that predictor's variance.
double PredictionError(const Problem& problem, const Part& part);
double Signal(const Problem& problem, const Candidate& candidate, int part);

// The squared distance between two parts, intercepts included.
double SquaredDistance(const Part& a, const Part& b);

}  // namespace mixsense

#endif  // CORE_SOLVER_CANDIDATE_H_
