// A mixture under construction, in a Problem's coordinates, with what it says of each sample.
#ifndef CORE_SOLVER_PROBLEM_CANDIDATE_H_
#define CORE_SOLVER_PROBLEM_CANDIDATE_H_

#include <memory>
#include <optional>
#include <vector>

#include "core/model/posterior.h"
#include "core/samples/monitor.h"
#include "core/solver/judge/facts.h"
#include "core/solver/options.h"
#include "core/solver/problem/problem.h"

namespace mixsense {

class Step;
struct Curvature;

// Below this variance, residuals are no noise but the rounding of float32, or less.
inline constexpr double kNoiselessVariance = 1e-12;

// What a candidate must keep to, and how to work on it. The defaults are those for matrices.
struct Rules {
  // The model.
  OutlierMode outliers = OutlierMode::kAuto;
  int highest_rank = 1 << 30;
  bool fixed_ranks = false;
  double ridge = 0;  // The user's, or that of cross-validation, in the working coordinates.
  double prior = 0;  // The precision of the prior on the coefficients; see Noise::Prior.
  double least_variance = 0;
  bool floor_yields = false;  // See Residuals.
  // Whether the maximum of the likelihood is wanted, not that of the evidence.
  bool plain = false;

  // What a part must be. It holds this share more samples than unknowns, against a lucky choice,
  double spare_mass = 0.25;
  // and up to so many more for each unknown, unless it gives the candidate the highest evidence.
  double slight_mass = 0;
  // From this variance on, a part without signal is the outlier class in disguise.
  double broad_variance = 0.3;
  // With more than this share of the samples, the outlier class is a component in disguise.
  double most_outliers = 1;

  // The loop. Without a step it leaves the matrices as they are.
  const Step* step = nullptr;
  // Rounds of EM on the noise for each step. With 0 it moves once, with the step, and the loop
  // leaps ahead: that suits steps that cost less than posteriors do.
  int noise_rounds = 6;
  // Whether the variances allow for the unknowns. A matrix has so many that they would draw its
  // variance down, and with it ever fewer samples.
  bool corrects_variances = true;
  // The loop ends when a step gains less log-likelihood than this for each unknown,
  double tolerance = 1e-2;
  int max_iterations = 30;
  // or when it is too slow ever to reach this log-likelihood.
  double bar = -HUGE_VAL;
  // The first two, for the last refinement.
  double last_tolerance = 1e-2;
  int last_iterations = 300;
  const char* stage = "search";
  Monitor monitor;

  double penalty() const { return ridge + prior; }
};

struct Part {
  Svd matrix;
  double intercept = 0;
  double weight = 1;
  Spread spread = {};
  Vector gate = {};  // Its column of Gate::slopes; empty for zeros.
  double gate_intercept = 0;
  // The log Occam factor of the matrix, if its proposer has integrated it out.
  std::optional<double> occam = std::nullopt;

  // Set by Tally.
  double mass = 0;
  double mean_square = 1;  // See Holding.
  double stiffness = 1;    // The mean curvature of its samples; see Noise::Differentiate.
  // The share of the information in known labels that is left when they are hidden.
  double information = 1;

  // Set by EM.
  std::shared_ptr<const Curvature> curvature = nullptr;
  double last_gain = 0;     // Twice the log-likelihood that one more step promised.
  double unfitted = 0;      // The squared norm of the clear structure beyond its rank.
  bool lacks_rank = false;  // Whether a higher rank would raise the evidence.

  // The variance of the Gaussian noise that would tell as much of the linear predictor.
  double noise() const { return spread.variance / stiffness; }
  // With which its samples fix one unknown.
  double precision() const { return mass * information / (noise() * spread.doubt); }
};

struct Candidate {
  const Noise* noise = nullptr;
  std::vector<Part> parts = {};
  OutlierClass outliers = {};

  // Empty until the candidate is evaluated, and after any change that outdates them.
  Matrix residuals = {};  // Has no columns when empty; a member of a team may hold no rows.
  Posterior posterior = {};
  double log_likelihood = 0;

  Stop stop = Stop::kOutOfSteps;          // Of the last loop.
  std::vector<double> loss_history = {};  // Of the loops that led here.

  int size() const { return static_cast<int>(parts.size()); }
  // Without what it says of the samples.
  Candidate Model() const { return {noise, parts, outliers}; }
};

// The noise must see samples as the candidate's present one does.
void SetNoise(const Noise& noise, Candidate& candidate);
// The shape that the candidate's noise has taken.
Trait TraitOf(const Candidate& candidate);
Holding HoldingOf(const Problem& problem, const Part& part);

// N x K, from one pass.
Matrix ResidualsOf(const Problem& problem, const std::vector<Part>& parts);

NoiseModel NoiseModelOf(const Problem& problem, const Candidate& candidate);

// Sets the parts' sums from the posterior and the residuals as they are.
void Tally(const Problem& problem, Candidate& candidate);

// Sets the posterior and tallies, computing the residuals if there are none.
void Evaluate(const Problem& problem, Candidate& candidate);

// What a noise sees of an evaluated candidate, if it had these residuals.
Residuals ViewOf(const Problem& problem, const Candidate& candidate, const Matrix& residuals);

// Gives the outlier class this weight, which may be 0, and the parts the rest.
void SetOutlierWeight(double weight, Candidate& candidate);

// Takes part k out, with its residuals, and shares its weight among the rest.
void RemovePart(int k, Candidate& candidate);
// Adds a copy of part k, which takes half its weight.
void RepeatPart(int k, Candidate& candidate);

int LightestPart(const Candidate& candidate);
bool HasNoiselessPart(const Candidate& candidate);

// The noise level, in the units of y, at which a Gaussian has the candidate's penalized likelihood.
double Loss(const Problem& problem, const Rules& rules, const Candidate& candidate);

// The expected squared error of a part's linear predictor, and that predictor's variance.
double PredictionError(const Problem& problem, const Part& part);
double Signal(const Problem& problem, const Candidate& candidate, int part);

// The largest ratio of the first to the second, as standard deviations.
double WorstPredictionError(const Problem& problem, const Candidate& candidate);

// The squared distance between two matrices, and between two parts with their intercepts.
double SquaredDistance(const Svd& a, const Svd& b);
double SquaredDistance(const Part& a, const Part& b);

// The candidate in the user's coordinates, and back. The order of the components is kept.
Mixture ToMixture(const Problem& problem, const Candidate& candidate);
Candidate FromMixture(const Problem& problem, const Mixture& mixture);

}  // namespace mixsense

#endif  // CORE_SOLVER_PROBLEM_CANDIDATE_H_
