// The refresh policy: how the estimate of a stream is kept current at a cost in proportion to the
// new samples.
//
// Until an estimate converges, a cold fit is tried each time the samples have doubled.
// From then on new samples are absorbed by a Tracker. A full pass, from a warm start, comes
// when they have doubled, when part of a window has turned over, or when enough of them are
// unexplained for a search among them. The full passes form a geometric series. A warm start keeps
// to the components that it knows, so a pause in the stream brings a cold fit.
//
// Stretches that fit nothing are left out until a search explains them; the other samples are the
// trusted ones. A converged estimate gives way only to one that predicts those no worse.
#ifndef CORE_ONLINE_REFRESHER_H_
#define CORE_ONLINE_REFRESHER_H_

#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/online/change_detector.h"
#include "core/online/misfits.h"
#include "core/online/tracker.h"
#include "core/samples/monitor.h"
#include "core/samples/range_set.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"
#include "core/solver/options.h"

namespace mixsense {

enum class RefreshStep {
  kNone,
  kUpdate,
  kFullPass,
  // Worth its cost, but there is no hurry: due if the stream pauses, or after a while if it does
  // not.
  kFullPassSoon,
  // Not worth its cost while samples keep coming, but due if the stream pauses.
  kFullPassWhenQuiet,
};

// A value, with no clock and no storage. Samples go by their positions in the stream, in findings
// too, and `held` is always the range that the stream has now.
class Refresher {
 public:
  Refresher() = default;
  // Goes on from a refined estimate that rests on `samples`.
  Refresher(Estimate estimate, SampleRange samples);
  // Starts anew, at once, since the options or the samples behind `outdated` have changed.
  static Refresher Replacing(const Estimate& outdated);

  RefreshStep Plan(SampleRange held, const Design& design, const FitOptions& options) const;
  // The samples that the step reads.
  SampleRange Needs(RefreshStep step, SampleRange held) const;
  // Takes the step on `samples`, numbered `range`, and says whether Current has changed. If it is
  // cancelled, nothing has.
  absl::StatusOr<bool> Take(RefreshStep step, const Samples& samples, SampleRange range,
                            SampleRange held, const FitOptions& options, const Monitor& monitor);

  // There must be an estimate. It carries findings while samples are unexplained or left out.
  Estimate Current() const;
  // Those that Current has taken into account.
  SampleRange samples() const { return samples_; }

 private:
  // One full pass's input.
  struct Pass;

  bool Converged() const;
  bool CanTrack(const Design& design, SampleRange held) const;
  bool Changing() const;
  bool IsDepleted(int64_t trusted) const;
  double Unexplained() const;
  double EnoughToSearch() const;
  bool WantsSearch() const;
  bool WantsColdFit(SampleRange held, const Design& design) const;
  std::vector<SampleRange> MisfitsToSearch(const RangeSet& misfits, SampleRange held) const;
  bool WantsSearchOfMisfits(SampleRange held) const;

  absl::Status StartTracking(const Samples& fitted, const FitOptions& options);
  absl::Status Update(const Samples& samples, SampleRange range, SampleRange held,
                      const FitOptions& options);

  // These are in full_pass.cc.
  absl::StatusOr<bool> ColdPass(const Pass& pass);
  absl::StatusOr<bool> WarmPass(const Pass& pass, bool tries_cold);
  absl::StatusOr<std::optional<Estimate>> TryCold(const Pass& pass, const RangeSet& misfits) const;
  absl::StatusOr<std::optional<Estimate>> SearchMisfits(const Pass& pass, RangeSet& misfits) const;
  absl::StatusOr<bool> IsSetback(const Estimate& found, const Pass& pass,
                                 const RangeSet& misfits) const;
  absl::StatusOr<bool> FullPass(RefreshStep step, const Samples& samples, SampleRange range,
                                const FitOptions& options, const Monitor& monitor);
  absl::Status Accept(Estimate found, const Pass& pass, const RangeSet& misfits);

  std::optional<Estimate> estimate_;
  bool is_overdue_ = false;
  SampleRange samples_;
  SampleRange last_pass_;       // The samples of the last full pass, whatever came of it.
  SampleRange last_cold_pass_;  // Likewise for the last with a cold fit.
  SampleRange last_good_pass_;  // Those of the one that gave `estimate_`,
  int64_t fitted_count_ = 0;    // and how many of them it trusted.
  // The end of the samples at the first of the passes since then, all of which were setbacks.
  std::optional<int64_t> first_setback_;
  // Updates drift from the optimum, so those of an earlier run are not built upon.
  bool may_track_ = false;
  // Both start at the first update after a good pass.
  std::optional<Tracker> tracker_;
  std::optional<ChangeDetector> detector_;
  // The unexplained samples that full passes have searched without finding a component.
  double searched_ = 0;
  // The batch in which the latest change first showed.
  std::optional<SampleRange> onset_;
  std::optional<BlindModel> blind_;  // Of the trusted samples.
  RangeSet misfits_;
  int64_t misfits_searched_ = 0;  // Those before this position were searched in vain.
};

}  // namespace mixsense

#endif  // CORE_ONLINE_REFRESHER_H_
