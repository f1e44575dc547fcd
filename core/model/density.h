// The mathematics of a family. To add one, write a file in families/, and name it in Family and in
// the table of family.cc.
//
// A family sees a sample through its residual r = origin - z, where z is the linear predictor and
// the origin is the z that the response suggests by itself. Its log density is
//   constant(y) + LogPeak(spread) - Deviance(r) / (2 variance).
#ifndef CORE_MODEL_DENSITY_H_
#define CORE_MODEL_DENSITY_H_

#include <optional>
#include <string>

#include "core/algebra/matrix.h"
#include "core/algebra/random.h"
#include "core/model/family.h"

namespace mixsense {

// How wide one component's noise is. A family without a noise level has the variance 1.
struct Spread {
  double variance = 1;
  double degrees_of_freedom = 0;
};

struct ResponseMoments {
  double mean;
  double variance;
  double slope;  // Of the mean, in z.
};

class Density {
 public:
  using Values = const Eigen::Ref<const Array>&;
  using Results = Eigen::Ref<Array>;
  using Terms = const Eigen::Ref<const Eigen::ArrayXXd>&;  // Rows of what TermsOf gave.

  virtual ~Density() = default;

  virtual const char* name() const = 0;
  // Whether y is z plus noise of a level that is to be learnt.
  virtual bool has_noise_level() const = 0;
  // Where the search for Spread::degrees_of_freedom starts; 0 if the family has none.
  virtual double first_degrees_of_freedom() const { return 0; }

  // If no z can give this response: why, and what to do.
  virtual std::optional<std::string> FaultOf(double /*y*/, double /*trials*/) const {
    return std::nullopt;
  }
  virtual double Origin(double y, double /*trials*/) const { return y; }
  // What the family keeps of each sample, as a row. The first column, if there is one, is the
  // constant of the log density.
  virtual Eigen::ArrayXXd TermsOf(const Array& y, const Array& /*trials*/) const {
    return {y.size(), 0};
  }

  virtual double LogPeak(Spread /*spread*/) const { return 0; }
  // 0 where z suits the response best. For Gaussian noise it is r^2.
  virtual void Deviance(Terms terms, Values residuals, Spread spread, Results deviances) const = 0;
  // The log density's slope in z and its expected curvature, both times the variance. For Gaussian
  // noise they are r and 1.
  virtual void Differentiate(Terms terms, Values residuals, Spread spread, Results slopes,
                             Results curvatures) const = 0;

  // Of the response for each of its trials.
  virtual ResponseMoments MomentsAt(double z, double trials, Spread spread) const = 0;
  // `normal` is a standard Gaussian number, which the family may use before any of `random`.
  virtual double Draw(double z, double trials, Spread spread, double normal,
                      Random& random) const = 0;
};

const Density& DensityOf(Family family);

const Density& GaussianDensity();
const Density& StudentDensity();
const Density& BinomialDensity();
const Density& PoissonDensity();

// log |Gamma(x)|. Unlike std::lgamma, threads may call it at once.
double LogGamma(double x);

}  // namespace mixsense

#endif  // CORE_MODEL_DENSITY_H_
