#include "core/solver/select/free_density.h"

#include <cmath>
#include <numbers>

#include "core/model/density.h"

namespace mixsense {
namespace {

// One side integrates to  width v^(1/p) Beta(1/p, v/p) / p,  with v = 1 / tail.
double LogNormalizer(const Vector& parameters) {
  const double v = 1 / parameters[FreeDensity::kTail];
  const auto side = [&](double log_width, double power) {
    const double p = 2 * std::exp(power);
    return std::exp(log_width + std::log(v) / p + LogGamma(1 / p) + LogGamma(v / p) -
                    LogGamma((1 + v) / p)) /
           p;
  };
  return std::log(side(-parameters[FreeDensity::kSkew], parameters[FreeDensity::kLeftPower]) +
                  side(parameters[FreeDensity::kSkew], parameters[FreeDensity::kRightPower]));
}

}  // namespace

Vector FreeDensity::Lowest() {
  return Eigen::Vector4d(-2.5, 1e-3, -std::numbers::ln2, -std::numbers::ln2);
}

Vector FreeDensity::Highest() { return Eigen::Vector4d(2.5, 1.5, 4.5, 4.5); }

Array FreeDensity::LogAt(const Array& values, Eigen::ArrayXXd* derivatives) const {
  const double tail = parameters[kTail];
  const Array right = (values > 0).cast<double>();
  const Array left = 1 - right;
  const Array powers =
      2 * std::exp(parameters[kLeftPower]) * left + 2 * std::exp(parameters[kRightPower]) * right;
  const Array sizes = values.abs().max(1e-100).min(1e100);
  Array log_sizes = sizes;
  TakeLogarithms(log_sizes.data(), log_sizes.size());
  log_sizes -= parameters[kSkew] * (right - left);
  // Beyond the cap, log(1 + tail t) goes on as a line.
  constexpr double kCap = 50;
  const Array exponents = powers * log_sizes;
  Array raised = exponents.min(kCap);
  Exponentiate(raised.data(), raised.size());
  Array logs = 1 + tail * raised;
  TakeLogarithms(logs.data(), logs.size());
  logs += (exponents - kCap).max(0.0);
  const Array falls = (1 + tail) / tail * logs / powers;
  const double normalizer = LogNormalizer(parameters);
  if (derivatives == nullptr) return -falls - normalizer;

  const Array steepness = (1 + tail) * raised / (1 + tail * raised);  // Of the fall, in log |u|.
  derivatives->resize(values.size(), kDerivativeCount);
  derivatives->col(kSkew) = steepness * (right - left);
  derivatives->col(kTail) = (logs / tail - steepness) / (tail * powers);
  derivatives->col(kLeftPower) = left * (falls - steepness * log_sizes);
  derivatives->col(kRightPower) = right * (falls - steepness * log_sizes);
  derivatives->col(kShift) = steepness * (right - left) / sizes;
  derivatives->col(kLogScale) = steepness - 1;
  for (int j = 0; j < kParameterCount; ++j) {
    const Vector step = 1e-5 * Vector::Unit(kParameterCount, j);
    derivatives->col(j) -=
        (LogNormalizer(parameters + step) - LogNormalizer(parameters - step)) / 2e-5;
  }
  return -falls - normalizer;
}

}  // namespace mixsense
