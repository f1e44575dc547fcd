// What is believed before the samples are seen, in units in which the designs are white and the
// responses have the spread 1. Each function gives the log of an Occam factor: what integrating
// some unknowns out takes off the likelihood at their best values.
#ifndef CORE_MODEL_PRIOR_H_
#define CORE_MODEL_PRIOR_H_

#include "core/algebra/matrix.h"

namespace mixsense {

// Keeps the coefficient of a logit or a log finite, and moves no estimate that the samples
// determine: a standard deviation of 100.
inline constexpr double kVaguePrecision = 1e-4;
// For such a coefficient that the samples do not bound: a standard deviation of 2.5.
inline constexpr double kWeakPrecision = 0.16;

// A coefficient is unbounded if it is less certain, by a wide margin, than that prior leaves it.
inline constexpr double kUnboundedVariance = 4 / kWeakPrecision;

// For `count` Gaussian coefficients whose squares are expected to add up to `size`, each of which
// the samples fix with this precision.
double CoefficientOccam(double count, double size, double precision);

// For unknowns of a noise's shape, each known to about 1 / sqrt(mass) within a range of a few
// units.
double ShapeOccam(double count, double mass);

// For the direction that raises a matrix's rank by one. Its scale is learnt, at a price
// that rises with the number of samples, `mass`. `strength` is its squared singular value times the
// precision.
double DirectionOccam(double count, double strength, double mass);

// For the components' variances, which have an inverse gamma prior of shape 1/2 with one learnt
// scale. Each has `freedoms` residuals to rest on, and its best value in `variances`.
double VarianceOccam(const Vector& freedoms, const Vector& variances);

// For weights with a flat prior, given how many draws fell to each component; with the prior odds
// of so many components against one.
double WeightOccam(const Vector& draws);

}  // namespace mixsense

#endif  // CORE_MODEL_PRIOR_H_
