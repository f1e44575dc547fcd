#include "core/online/change_detector.h"

#include <algorithm>

namespace mixsense {
namespace {

// Unexplained samples count once their rate passes twice the usual one, plus this.
constexpr double kAllowedExtraRate = 0.005;
// A component is starving while it gets less than this share of the samples that it should. The
// others' stray samples alone bring it a tenth or two.
constexpr double kStarvedShare = 0.6;
// The excess, in samples, that counts as a change. Under the allowances above, the chance of a
// given excess falls at least by half with each further sample.
constexpr double kAlarm = 20;

}  // namespace

ChangeDetector::ChangeDetector(const Mixture& mixture, double usual_rate)
    : allowed_rate_(2 * usual_rate + kAllowedExtraRate),
      weights_(mixture.components.size()),
      shortfalls_(Eigen::ArrayXd::Zero(weights_.size())) {
  for (int k = 0; k < weights_.size(); ++k) weights_[k] = mixture.components[k].weight;
}

void ChangeDetector::Observe(const Forecast& forecast) {
  unexplained_ =
      std::max(0.0, unexplained_ + forecast.unexplained - allowed_rate_ * forecast.sample_count);
  const Eigen::ArrayXd received = forecast.classification.responsibilities.colwise().sum();
  shortfalls_ = (shortfalls_ + kStarvedShare * forecast.sample_count * weights_ - received).max(0);
}

double ChangeDetector::UnexplainedExcess() const {
  return unexplained_ >= kAlarm ? unexplained_ : 0;
}

bool ChangeDetector::HasStarvedComponent() const { return (shortfalls_ >= kAlarm).any(); }

}  // namespace mixsense
