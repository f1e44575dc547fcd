#include "core/model/noise/free_density.h"

#include <algorithm>
#include <numbers>

#include "core/algebra/special.h"
#include "core/model/noise/additive.h"

namespace mixsense {
namespace {

// The integral of u^(a - 1) (1 + u^p / v)^(-(a + b) / p) over u > 0.
double BetaIntegral(double a, double b, double p, double v) {
  return std::exp(a / p * std::log(v) + LogGamma(a / p) + LogGamma(b / p) - LogGamma((a + b) / p)) /
         p;
}

}  // namespace

Eigen::Vector4d FreeDensity::Confined(const Eigen::Vector4d& parameters) {
  return parameters.cwiseMax(Eigen::Vector4d(-2.5, 1e-3, -std::numbers::ln2, -std::numbers::ln2))
      .cwiseMin(Eigen::Vector4d(2.5, 0.75, 4.5, 4.5));
}

double FreeDensity::Power(int side) const {
  return 2 * std::exp(parameters_[side < 0 ? kLeftPower : kRightPower]);
}

double FreeDensity::Moment(int side, int order) const {
  const double v = 1 / parameters_[kTail];
  return std::exp((order + 1) * side * parameters_[kSkew]) *
         BetaIntegral(order + 1, v - order, Power(side), v);
}

double FreeDensity::Mean() const { return (Moment(1, 1) - Moment(-1, 1)) / Normalizer(); }

double FreeDensity::Deviation() const {
  FreeDensity tame = *this;
  tame.parameters_[kTail] = std::min(parameters_[kTail], 1 / kFewestFreedomsForVariance);
  return std::sqrt((tame.Moment(1, 2) + tame.Moment(-1, 2)) / tame.Normalizer() -
                   std::pow(tame.Mean(), 2));
}

double FreeDensity::Information() const {
  const double v = 1 / parameters_[kTail];
  double sum = 0;
  for (const int side : {-1, 1}) {
    sum += std::exp(-side * parameters_[kSkew]) *
           BetaIntegral(2 * Power(side) - 1, v + 2, Power(side), v);
  }
  return std::pow(1 + 1 / v, 2) * sum / Normalizer();
}

double FreeDensity::SlopeOf(double (FreeDensity::*value)() const, int parameter) const {
  const Eigen::Vector4d step = 1e-5 * Eigen::Vector4d::Unit(parameter);
  return ((FreeDensity(parameters_ + step).*value)() - (FreeDensity(parameters_ - step).*value)()) /
         (2 * step[parameter]);
}

double FreeDensity::MeanSlope(int parameter) const {
  return SlopeOf(&FreeDensity::Mean, parameter);
}

Array FreeDensity::LogAt(const Array& values, Array* pulls, Matrix* scores) const {
  const double tail = parameters_[kTail];
  const Array right = (values > 0).cast<double>();
  const auto sides = 2 * right - 1;
  const Array powers = Power(-1) + (Power(1) - Power(-1)) * right;
  const Array sizes = values.abs().max(1e-100).min(1e100);
  const Array log_sizes = Logarithms(sizes) - parameters_[kSkew] * sides;
  // Beyond the cap, log(1 + tail t) goes on as a line.
  constexpr double kCap = 50;
  const Array raised = Exponentials((powers * log_sizes).min(kCap));
  const Array logs = Logarithms(1 + tail * raised) + (powers * log_sizes - kCap).max(0.0);
  const Array falls = (1 + tail) / tail * logs / powers;
  const double normalizer = Normalizer();
  if (pulls != nullptr) {
    const Array steepness = (1 + tail) * raised / (1 + tail * raised);  // Of the fall, in log |u|.
    *pulls = steepness * sides / sizes;
    if (scores != nullptr) {
      scores->col(kSkew) = steepness * sides;
      scores->col(kTail) = (logs / tail - steepness) / (tail * powers);
      scores->col(kLeftPower) = (1 - right) * (falls - steepness * log_sizes);
      scores->col(kRightPower) = right * (falls - steepness * log_sizes);
      for (int j = 0; j < kParameterCount; ++j)
        scores->col(j).array() -= SlopeOf(&FreeDensity::Normalizer, j) / normalizer;
    }
  }
  return -falls - std::log(normalizer);
}

// On each side, tail |u / width|^p is the ratio of two gamma numbers.
double FreeDensity::Draw(Random& random) const {
  const int side = random.Uniform() * Normalizer() < Moment(-1, 0) ? -1 : 1;
  const double p = Power(side);
  const double v = 1 / parameters_[kTail];
  const double above = random.LogOfGamma(1 / p);
  return side *
         std::exp(side * parameters_[kSkew] + (std::log(v) + above - random.LogOfGamma(v / p)) / p);
}

}  // namespace mixsense
