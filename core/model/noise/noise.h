// A noise is the distribution of a response around its linear predictor z. To add one, write a file
// in this folder, and name it in Family and in the table of family.cc.
//
// It sees a sample through the residual r = origin - z, where the origin is the z that the response
// suggests by itself.
#ifndef CORE_MODEL_NOISE_NOISE_H_
#define CORE_MODEL_NOISE_NOISE_H_

#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/algebra/random.h"
#include "core/model/mixture.h"
#include "core/model/observed.h"

namespace mixsense {

// Which shape a noise has taken: a family's name, "skewed", "fanning", "heavy_tailed" or
// "light_tailed".
struct Trait {
  std::string name;
  std::optional<int64_t> feature = std::nullopt;  // That a fanning noise follows, if not the mean.
  double worth = 0;                               // In log evidence.
};

// One component's unknowns of the noise. Only the noise reads more than the variance.
struct Spread {
  double variance = 1;  // Stays 1 for counts.
  Vector shape = {};
  Vector knots = {};
  Trait trait = {};
  double log_prior = 0;  // Of the shape, if it has one. Confine sets it.
  // As of the last refit: the shape's log Occam factor, and the factor by which doubt about the
  // shape raises the variance of the coefficients' errors.
  double occam = 0;
  double doubt = 1;
};

// The unit in which a solver sees the targets, and what else the responses show by themselves.
struct Frame {
  double center = 0;
  double scale = 1;
  // The step, in that unit, to which the responses seem rounded; 0 if ties are rare.
  double grid = 0;
  // The commonest response, and its share of the samples; 0 if that is too small to rest on.
  double commonest = 0;
  double tied_share = 0;
  std::optional<Family> resembles = std::nullopt;  // Another family that they seem to be of.
};

// A component, as its noise is fitted to it and scored.
struct Holding {
  Spread spread;
  double mass = 0;
  double mean_square = 1;  // Of the slopes, over the curvatures: what the variance seems to be.
  double unknowns = 0;     // Of its linear predictor.
  double spent = 0;        // The share of the mass that a refit must take off for those.
  double shift = 0;        // What a refit asks to have added to the intercept.
};

// The samples that a noise is refitted to.
struct Residuals {
  const Observed& observed;
  const Vector& weights;
  const Matrix& responsibilities;
  const Matrix& values;
  double least_variance = 0;
  // Rounded responses hold each variance above this, against a spike on their ties.
  double floor = 0;
  // No spike accounts for all samples, so once the model is chosen the floor may give way to that.
  bool floor_yields = false;
  bool has_intercept = true;
};

// Consecutive held samples, few enough for the cache, with their residuals in one component.
struct Run {
  const Observed& observed;
  int64_t first;
  Eigen::Ref<const Array> residuals;

  int64_t count() const { return residuals.size(); }
  auto term(int column) const { return observed.terms.col(column).segment(first, count()); }
};

inline Run RunOf(const Observed& observed, const Matrix& residuals, Eigen::Index k, int64_t first,
                 int64_t count) {
  return {observed, first, residuals.col(k).segment(first, count).array()};
}

struct ResponseMoments {
  double mean;
  double variance;
  double slope;  // Of the mean, in z.
};

// Stateless, so there is one of each. The defaults suit a noise without unknowns.
class Noise {
 public:
  using Results = Eigen::Ref<Array>;

  virtual ~Noise() = default;

  virtual Family family() const = 0;
  virtual const char* name() const = 0;
  // The noise in which a search should make its starts.
  virtual const Noise& start() const { return *this; }
  // The noise that one population may have instead, and that further components must beat.
  virtual const Noise* freer() const { return nullptr; }

  // If no z can give this sample: what is wrong with it, and what to do.
  virtual std::optional<std::string> FaultOf(double y, double trials, double offset) const = 0;
  // Sets the targets and the terms of `observed.samples`. A noise shares them with its start() and
  // its freer().
  virtual void Observe(Observed& observed) const = 0;
  virtual Frame FrameOf(const Samples& samples, bool intercept) const = 0;

  virtual void LogDensities(const Run& run, const Spread& spread, Results logs) const = 0;
  // The same where z suits each response best.
  virtual void LogPeaks(const Run& run, const Spread& spread, Results logs) const;
  // The log density's slope in z and its expected curvature, both times the variance. For Gaussian
  // noise they are r and 1.
  virtual void Differentiate(const Run& run, const Spread& spread, Results slopes,
                             Results curvatures) const = 0;
  // Twice what each log density lacks of its peak. For Gaussian noise it is r^2 / variance.
  Array Deviances(const Run& run, const Spread& spread) const;

  // Where a fit of its unknowns starts, from another noise of this variance.
  virtual Spread First(double /*variance*/) const { return {}; }
  // Brings unknowns that a solver has moved back into their range.
  virtual void Confine(double /*least_variance*/, Spread& spread) const { spread.variance = 1; }
  // The same noise, with a width greater by the factor exp(change), if it has one.
  virtual Spread Widened(Spread spread, double /*change*/) const { return spread; }
  // Moves the unknowns towards their best values.
  virtual void Refit(const Residuals&, std::vector<Holding>&) const {}
  virtual int CountUnknowns(int /*components*/) const { return 0; }
  // The log of the Occam factor of its unknowns (see prior.h). Leaves each variance as it is best
  // with the linear predictor integrated out.
  virtual double Occam(std::vector<Holding>&) const { return 0; }
  // The variance, along z, of the bell that a component's samples make; 0 if they make none. Few
  // counts lie on a few values.
  virtual double BellVariance(const Spread&, double stiffness) const {
    return stiffness > 0.3 ? 1 / stiffness : 0;
  }
  // The fewest samples for so many unknowns, with `guard` more where few could make a spike.
  virtual double LeastMass(double unknowns, double /*guard*/) const { return unknowns / 2; }
  // The precision that keeps its coefficients finite, given the one that logits and logs get.
  virtual double Prior(double precision) const { return precision; }
  // How far z may move before the curvature no longer holds.
  virtual double reach() const { return 3; }
  // Below this gain in log-likelihood for each unknown, steps only creep along its corners.
  virtual double resolution() const { return 0; }
  virtual bool allows_outliers() const { return false; }
  virtual bool takes_trials() const { return false; }

  // To the user's units and back. A provisional estimate has nothing to give back.
  virtual void Export(const Spread&, const Frame&, Component&, Mixture&) const {}
  virtual std::optional<Spread> Import(const Mixture&, const Component&, const Frame&) const {
    return Spread{};
  }

  // Each sample's factor on the variance, given intercept + <A, M>.
  virtual Array Fan(const Samples&, const Array& predictors, const Spread&) const {
    return Array::Ones(predictors.size());
  }
  // Of the response for each of its trials.
  virtual ResponseMoments MomentsAt(double z, double trials, const Spread& spread) const = 0;
  // Each response less its mean.
  virtual Array Misses(const Run& run) const { return run.residuals; }
  // `normal` is a standard Gaussian number, which the noise may use before any of `random`.
  virtual double Draw(double z, double trials, const Spread& spread, double normal,
                      Random& random) const = 0;
};

const Noise& NoiseOf(Family family);
// The noises that a fit may return: the family's, or without one all that suit any response.
std::vector<const Noise*> NoisesFor(std::optional<Family> family);

// The sum of component k's log densities, each times the sample's weight and responsibility.
double WeightedLogDensity(const Noise& noise, const Residuals& residuals, int k,
                          const Spread& spread);

// One step of Newton's method, of at most 1, towards the maximum of a function near 0.
double StepTowardsMaximum(absl::FunctionRef<double(double)> value_at);

}  // namespace mixsense

#endif  // CORE_MODEL_NOISE_NOISE_H_
