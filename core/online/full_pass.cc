// A Refresher's full passes: which samples they trust, and when their result is taken.
#include <algorithm>
#include <utility>
#include <vector>

#include "core/online/comparison.h"
#include "core/online/drift.h"
#include "core/online/forecast.h"
#include "core/online/refresher.h"
#include "core/online/stretch.h"
#include "core/solver/fit.h"
#include "core/status/macros.h"

namespace mixsense {

struct Refresher::Pass {
  Stretch held;
  const FitOptions& options;
  const Monitor& monitor;

  // Fits the samples outside `misfits`, from `start` if there is one.
  absl::StatusOr<Estimate> FitWithout(const RangeSet& misfits, const Mixture* start) const {
    const Samples trusted = held.Without(misfits);
    ASSIGN_OR_RETURN(FitResult result, start != nullptr ? Refit(trusted, *start, options, monitor)
                                                        : Fit(trusted, options, monitor));
    RETURN_IF_ERROR(NoteDrift(trusted, options, monitor, result.estimate));
    for (Finding& finding : result.estimate.findings) {
      finding.samples = misfits.RunsAt(finding.samples, misfits.PositionsOf(held.range).begin);
    }
    return std::move(result.estimate);
  }

  absl::StatusOr<RangeSet> MisfitsUnder(const Mixture& mixture, const BlindModel& blind) const {
    ASSIGN_OR_RETURN(const auto found, FindMisfits(mixture, blind, held.samples));
    return RangeSet(RangeSet().RunsAt(found, held.range.begin));
  }
};

absl::StatusOr<bool> Refresher::FullPass(RefreshStep step, const Samples& samples,
                                         SampleRange range, const FitOptions& options,
                                         const Monitor& monitor) {
  const Pass pass{{samples, range}, options, monitor};
  const bool cold = !Converged() || (step == RefreshStep::kFullPassWhenQuiet &&
                                     WantsColdFit(range, samples.design()));
  ASSIGN_OR_RETURN(const bool changed, Converged() ? WarmPass(pass, cold) : ColdPass(pass));
  if (cold) last_cold_pass_ = range;
  last_pass_ = range;
  is_overdue_ = false;
  may_track_ = true;
  return changed;
}

absl::Status Refresher::Accept(Estimate found, const Pass& pass, const RangeSet& misfits) {
  const Samples trusted = pass.held.Without(misfits);
  ASSIGN_OR_RETURN(blind_, BlindModel::Of(found.mixture, trusted));
  fitted_count_ = trusted.count();
  misfits_ = misfits;
  estimate_ = std::move(found);
  samples_ = last_good_pass_ = pass.held.range;
  first_setback_.reset();
  tracker_.reset();
  detector_.reset();
  return absl::OkStatus();
}

// With no estimate to judge them by, the samples are judged by their own fit.
absl::StatusOr<bool> Refresher::ColdPass(const Pass& pass) {
  RangeSet misfits = misfits_.PositionsOf(pass.held.range).count() > 0 ? misfits_ : RangeSet();
  ASSIGN_OR_RETURN(Estimate found, pass.FitWithout(misfits, nullptr));
  ASSIGN_OR_RETURN(const BlindModel blind,
                   BlindModel::Of(found.mixture, pass.held.Without(misfits)));
  ASSIGN_OR_RETURN(const RangeSet suspects, pass.MisfitsUnder(found.mixture, blind));
  if (suspects.ranges() != misfits.Inside(pass.held.range) &&
      2 * suspects.PositionsOf(pass.held.range).count() >= pass.held.range.count()) {
    ASSIGN_OR_RETURN(Estimate cleaner, pass.FitWithout(suspects, nullptr));
    if (cleaner.status == EstimateStatus::kConverged) {
      found = std::move(cleaner);
      misfits = suspects;
    }
  }
  searched_ = 0;
  misfits_searched_ = pass.held.range.end;
  RETURN_IF_ERROR(Accept(std::move(found), pass, misfits));
  return true;
}

// A fit that takes in the misfits that are due for a search, if it explains them and is no setback.
// Then they leave `misfits`.
absl::StatusOr<std::optional<Estimate>> Refresher::SearchMisfits(const Pass& pass,
                                                                 RangeSet& misfits) const {
  const RangeSet due(MisfitsToSearch(misfits, pass.held.range));
  if (due.empty()) return std::nullopt;
  const RangeSet others(misfits.Inside({pass.held.range.begin, due.ranges().front().begin}));
  ASSIGN_OR_RETURN(Estimate found, pass.FitWithout(others, &estimate_->mixture));
  if (found.status != EstimateStatus::kConverged) return std::nullopt;
  for (const SampleRange stretch : due.ranges()) {
    if (stretch.count() < EnoughToSearch()) continue;
    ASSIGN_OR_RETURN(const bool explained, Explains(found.mixture, pass.held.Of({stretch})));
    if (!explained) return std::nullopt;
  }
  ASSIGN_OR_RETURN(const bool setback, IsSetback(found, pass, misfits));
  if (setback) return std::nullopt;
  misfits = others;
  return found;
}

// In the midst of a change, a fit may fail, or bend a component to a stranger's samples. The known
// estimate is then the better one, unless it has had its day: the components have moved, most of
// its samples have left, or most of the samples came after the change showed itself to last.
absl::StatusOr<bool> Refresher::IsSetback(const Estimate& found, const Pass& pass,
                                          const RangeSet& misfits) const {
  const SampleRange range = pass.held.range;
  const auto trusted_in = [&](int64_t begin, int64_t end) {
    return misfits.PositionsOf({begin, std::max(begin, end)}).count();
  };
  if (found.Has("drift") || 2 * trusted_in(range.begin, last_good_pass_.end) < fitted_count_ ||
      (first_setback_ &&
       2 * trusted_in(*first_setback_, range.end) >= trusted_in(range.begin, range.end))) {
    return false;
  }
  if (found.status != EstimateStatus::kConverged) return true;
  // Strangers are no measure of either.
  const Samples trusted = pass.held.Without(misfits);
  ASSIGN_OR_RETURN(const Forecast forecast, ScoreForecast(*estimate_, trusted));
  const Vector shares = forecast.classification.responsibilities.rowwise().sum();
  std::vector<int64_t> explained;
  for (int64_t i = 0; i < shares.size(); ++i) {
    if (shares[i] > 0) explained.push_back(i);
  }
  return PredictsWorse(found.mixture, estimate_->mixture, trusted.Select(explained));
}

// A cold fit, unless it has missed what the known estimate has.
absl::StatusOr<std::optional<Estimate>> Refresher::TryCold(const Pass& pass,
                                                           const RangeSet& misfits) const {
  ASSIGN_OR_RETURN(Estimate found, pass.FitWithout(misfits, nullptr));
  if (found.status != EstimateStatus::kConverged) return std::nullopt;
  ASSIGN_OR_RETURN(const bool setback, IsSetback(found, pass, misfits));
  if (setback) return std::nullopt;
  return found;
}

absl::StatusOr<bool> Refresher::WarmPass(const Pass& pass, bool tries_cold) {
  const SampleRange range = pass.held.range;
  const Samples known = pass.held.Of(misfits_.Outside({range.begin, samples_.end}));
  if (!blind_) {
    ASSIGN_OR_RETURN(blind_, BlindModel::Of(estimate_->mixture, known));
  }
  ASSIGN_OR_RETURN(RangeSet misfits, pass.MisfitsUnder(estimate_->mixture, *blind_));
  const bool searches = !MisfitsToSearch(misfits, range).empty();
  ASSIGN_OR_RETURN(std::optional<Estimate> found, SearchMisfits(pass, misfits));

  const int64_t trusted = misfits.PositionsOf(range).count();
  const int64_t arrived = misfits.PositionsOf({last_good_pass_.end, range.end}).count();
  const SampleRange fitted{range.begin, std::max(range.begin, last_good_pass_.end)};
  const bool same_samples = arrived == 0 && misfits.Inside(fitted) == misfits_.Inside(fitted);
  // After a lull, the few samples in the window would give a poorer estimate than the stale one.
  const bool too_few = trusted == 0 || (IsDepleted(trusted) && 2 * arrived < fitted_count_);
  if (!found && tries_cold && !too_few) {
    ASSIGN_OR_RETURN(found, TryCold(pass, misfits));
  }
  bool setback = false;
  if (!found && !same_samples && !too_few) {
    ASSIGN_OR_RETURN(found, pass.FitWithout(misfits, &estimate_->mixture));
    ASSIGN_OR_RETURN(setback, IsSetback(*found, pass, misfits));
    setback |= IsDepleted(trusted) && found->status != EstimateStatus::kConverged;
  }

  const bool accepted = found && !setback;
  const bool grown =
      accepted && found->mixture.components.size() > estimate_->mixture.components.size();
  searched_ = grown || (accepted && Unexplained() == 0) ? 0 : searched_ + Unexplained();
  if (detector_) detector_->ForgetUnexplained();
  if (searches) misfits_searched_ = range.end;
  if (accepted) {
    RETURN_IF_ERROR(Accept(*std::move(found), pass, misfits));
    return true;
  }
  const bool changed = (setback && !first_setback_) || misfits.ranges() != misfits_.Inside(range);
  if (setback && !first_setback_) first_setback_ = range.end;
  misfits_ = std::move(misfits);
  if (misfits_.PositionsOf({samples_.end, range.end}).count() == 0) samples_.end = range.end;
  return changed;
}

}  // namespace mixsense
