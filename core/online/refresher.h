// The refresh policy: how the estimate of a stream is kept current at a cost in proportion to the
// new samples.
//
// Until an estimate converges, a cold fit is tried each time the samples have doubled.
// From then on new samples are absorbed by a Tracker. A full pass, from a warm start, comes
// when they have doubled, when part of a window has turned over, or when enough of them are
// unexplained for a search among them. The full passes form a geometric series.
#ifndef CORE_ONLINE_REFRESHER_H_
#define CORE_ONLINE_REFRESHER_H_

#include <cstdint>
#include <optional>

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/online/change_detector.h"
#include "core/online/tracker.h"
#include "core/samples/monitor.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"
#include "core/solver/options.h"

namespace mixsense {

enum class RefreshStep {
  kNone,
  kUpdate,
  kFullPass,
  // Not worth its cost while samples keep coming, but due if the stream pauses.
  kFullPassWhenQuiet,
};

// A value, with no clock and no storage. `held` is always the range of samples that the stream has
// now.
class Refresher {
 public:
  Refresher() = default;
  // Goes on from a refined estimate that rests on `samples`.
  Refresher(Estimate estimate, SampleRange samples);

  RefreshStep Plan(SampleRange held, const Design& design, const FitOptions& options) const;
  // The samples that the step reads.
  SampleRange Needs(RefreshStep step, SampleRange held) const;
  // Takes the step on `samples`, numbered `range`, and says whether Current has changed. If it is
  // cancelled, nothing has.
  absl::StatusOr<bool> Take(RefreshStep step, const Samples& samples, SampleRange range,
                            SampleRange held, const FitOptions& options, const Monitor& monitor);

  // There must be an estimate. It carries a warning while samples are unexplained.
  Estimate Current() const;
  // Those that Current rests on.
  SampleRange samples() const { return samples_; }

 private:
  bool Converged() const;
  bool CanTrack(const Design& design, SampleRange held) const;
  bool Changing() const;
  bool IsSetback(const Estimate& found, const Design& design, SampleRange range,
                 const FitOptions& options) const;
  double Unexplained() const;
  bool WantsSearch() const;
  absl::Status Update(const Samples& samples, SampleRange range, SampleRange held,
                      const FitOptions& options);
  absl::StatusOr<bool> FullPass(const Samples& samples, SampleRange range,
                                const FitOptions& options, const Monitor& monitor);

  std::optional<Estimate> estimate_;
  SampleRange samples_;
  SampleRange last_pass_;       // The samples of the last full pass, whatever came of it.
  SampleRange last_good_pass_;  // Those of the one that gave `estimate_`.
  // Both start at the first update after a good pass.
  std::optional<Tracker> tracker_;
  std::optional<ChangeDetector> detector_;
  // The unexplained samples that full passes have searched without finding a component.
  double searched_ = 0;
  // The batch in which the latest change first showed.
  std::optional<SampleRange> onset_;
};

}  // namespace mixsense

#endif  // CORE_ONLINE_REFRESHER_H_
