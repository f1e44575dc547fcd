// How a noise's spread follows one covariate c: a feature of a table, or the component's own mean.
// Its log is a sum of four curves, which are level beyond the ends:
//   (c - middle) / unit,  and the logs of the distances to the low end, the high end and the
//   middle.
#ifndef CORE_MODEL_NOISE_FAN_H_
#define CORE_MODEL_NOISE_FAN_H_

#include "core/model/noise/noise.h"

namespace mixsense {

inline constexpr int kFanCurves = 4;
// The places in Spread::knots, as in NoiseFan.
enum FanKnot { kLowEnd, kMiddle, kHighEnd, kFanUnit, kLeastDeviation, kFanConstant, kFanKnots };

// A column for each curve, or with `slopes` for its derivative.
Matrix FanCurves(const Array& covariate, const Vector& knots, bool slopes = false);

// Sets the knots and the feature to those of the covariate that tells most of the size of component
// k's residuals, and returns among how many it chose.
int64_t ChooseCovariate(const Residuals& residuals, int k, Spread& spread);

}  // namespace mixsense

#endif  // CORE_MODEL_NOISE_FAN_H_
