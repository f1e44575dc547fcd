// Notices when a stream stops following its estimate.
#ifndef CORE_ONLINE_CHANGE_DETECTOR_H_
#define CORE_ONLINE_CHANGE_DETECTOR_H_

#include <Eigen/Core>
#include <cstdint>

#include "core/model/mixture.h"
#include "core/online/forecast.h"

namespace mixsense {

// Two kinds of change are watched, each by a cumulative sum of the excess over what chance allows,
// floored at zero, so that a long calm stretch does not hide a recent change.
class ChangeDetector {
 public:
  // `usual_rate` is the share of unexplained samples that counts as normal for this stream.
  ChangeDetector(const Mixture& mixture, double usual_rate);

  void Observe(const Forecast& forecast);
  void ForgetUnexplained() { unexplained_ = 0; }

  // How many more samples than usual no component explains; 0 unless that is beyond chance.
  double UnexplainedExcess() const;
  // True if a component has been getting far fewer samples than its weight promises.
  bool HasStarvedComponent() const;

 private:
  double allowed_rate_;
  double unexplained_ = 0;
  Eigen::ArrayXd weights_;
  Eigen::ArrayXd shortfalls_;
};

}  // namespace mixsense

#endif  // CORE_ONLINE_CHANGE_DETECTOR_H_
