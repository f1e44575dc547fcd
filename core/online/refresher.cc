#include "core/online/refresher.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/online/comparison.h"
#include "core/online/forecast.h"
#include "core/online/stretch.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// No search succeeds with fewer samples than this for each unknown.
constexpr double kSamplesPerUnknown = 2.5;
// Most rows and columns of an entry design may stay empty, so its shape tells nothing of that.
constexpr int64_t kFewestEntriesToFit = 100;
// Of the smallest possible model. Few real ones are that small, and a search that fails costs more
// than one that succeeds; so with fewer samples than this, a fit waits for a pause in the stream.
constexpr double kSamplesPerUnknownToHurry = 20;

// A full pass is due when the samples since the last one reach this share of that one's.
constexpr double kGrowthUntilConverged = 1;
constexpr double kGrowthWhileTracking = 1;
constexpr double kGrowthWithoutTracker = 0.2;  // The error is then at most 1.1 times the best.
constexpr double kTurnover = 0.25;             // Dropped samples only fade, until a full pass.
constexpr double kTurnoverAfterChange = 0.1;
constexpr double kGrowthWhileDrifting = 0.2;  // Only a full pass measures the drift.
// With less, updates leave the estimate within half its error of a cold fit's.
constexpr double kGrowthAtAPause = 0.125;

// A search that failed is repeated when the unexplained samples have grown by this share.
constexpr double kGrowthBetweenSearches = 0.25;
// The samples on which the usual share of unexplained ones is measured.
constexpr int64_t kBaselineSamples = 2048;

// Of the smallest model that the options allow.
double FewestUnknowns(Shape shape, const FitOptions& options) {
  const int rank =
      options.rank.empty() ? 1 : *std::min_element(options.rank.begin(), options.rank.end());
  return GivenComponents(options).value_or(1) * (DegreesOfFreedom(shape, rank) + 2);
}

RangeSet MisfitsOf(const Estimate& estimate) {
  for (const Finding& finding : estimate.findings) {
    if (finding.code == kMisfitCode) return RangeSet(finding.samples);
  }
  return {};
}

}  // namespace

Refresher::Refresher(Estimate estimate, SampleRange samples)
    : estimate_(std::move(estimate)),
      samples_(samples),
      last_pass_(samples),
      last_cold_pass_(samples),
      last_good_pass_(samples),
      fitted_count_(estimate_->samples_used),
      may_track_(estimate_->log_likelihood.has_value()),
      misfits_(MisfitsOf(*estimate_)) {
  // The search that these were waiting for may not have come.
  is_overdue_ = estimate_->Has("refit_held_back") ||
                (!may_track_ && (!misfits_.empty() || estimate_->Has("unexplained_samples")));
  if (may_track_) misfits_searched_ = samples.end;
}

Refresher Refresher::Replacing(const Estimate& outdated) {
  Refresher refresher;
  refresher.is_overdue_ = true;
  refresher.misfits_ = MisfitsOf(outdated);
  return refresher;
}

bool Refresher::Converged() const {
  return estimate_ && estimate_->status == EstimateStatus::kConverged;
}

// A tracker starts from samples that the estimate rests on, so some must still be there.
bool Refresher::CanTrack(const Design& design, SampleRange held) const {
  return may_track_ && Tracker::Suits(design, estimate_->mixture) &&
         misfits_.PositionsOf({held.begin, samples_.end}).count() > 0;
}

// A change is over once a full pass has seen none of the samples from before it.
bool Refresher::Changing() const { return onset_ && onset_->end > last_pass_.begin; }

bool Refresher::IsDepleted(int64_t trusted) const { return 2 * trusted < fitted_count_; }

double Refresher::Unexplained() const { return detector_ ? detector_->UnexplainedExcess() : 0; }

double Refresher::EnoughToSearch() const {
  // A newcomer is taken to be as complex as the simplest component.
  int rank = estimate_->mixture.components.front().rank();
  for (const Component& component : estimate_->mixture.components) {
    rank = std::min(rank, component.rank());
  }
  return kSamplesPerUnknown * DegreesOfFreedom(estimate_->mixture.shape, std::max(rank, 1));
}

bool Refresher::WantsSearch() const {
  return Unexplained() > 0 && searched_ + Unexplained() >= EnoughToSearch() &&
         Unexplained() >= kGrowthBetweenSearches * searched_;
}

// Entries are spared it: their cold fit is long, and new rows would wait for it. So is a drifting
// stream, which a cold fit would cut into components by age.
bool Refresher::WantsColdFit(SampleRange held, const Design& design) const {
  return !IsSparse(design) && !estimate_->Has("drift") && held.end > last_cold_pass_.end &&
         held.end - last_cold_pass_.end >= kGrowthAtAPause * last_cold_pass_.count();
}

// Those that are new or have grown since the last search, if they are enough for one. So a batch
// that was searched in vain does not spoil the search of a later one.
std::vector<SampleRange> Refresher::MisfitsToSearch(const RangeSet& misfits,
                                                    SampleRange held) const {
  std::vector<SampleRange> due = misfits.Inside(held);
  std::erase_if(due, [&](SampleRange misfit) { return misfit.end <= misfits_searched_; });
  const auto is_enough = [&](SampleRange misfit) { return misfit.count() >= EnoughToSearch(); };
  if (std::none_of(due.begin(), due.end(), is_enough)) due.clear();
  return due;
}

bool Refresher::WantsSearchOfMisfits(SampleRange held) const {
  const std::vector<SampleRange> due = MisfitsToSearch(misfits_, held);
  return !due.empty() && due.back().end - misfits_searched_ >=
                             kGrowthBetweenSearches * (misfits_searched_ - due.front().begin);
}

RefreshStep Refresher::Plan(SampleRange held, const Design& design,
                            const FitOptions& options) const {
  if (held.count() == 0) return RefreshStep::kNone;
  if (is_overdue_) return RefreshStep::kFullPass;
  const double growth =
      static_cast<double>(held.end - last_pass_.end) / std::max<int64_t>(1, last_pass_.count());
  const bool dropping = held.begin > last_pass_.begin;
  if (!Converged() || !Tracker::Suits(design, estimate_->mixture) || IsDepleted(held.count())) {
    const double per_unknown = held.count() / FewestUnknowns(design.shape, options);
    const bool may_succeed = per_unknown >= kSamplesPerUnknown ||
                             (IsSparse(design) && held.count() >= kFewestEntriesToFit);
    if (growth <= 0 || (!may_succeed && !estimate_)) return RefreshStep::kNone;
    // Once a window is full, waiting brings no more samples.
    return (per_unknown >= kSamplesPerUnknownToHurry || dropping) &&
                   growth >= (Converged() ? kGrowthWithoutTracker : kGrowthUntilConverged)
               ? RefreshStep::kFullPass
               : RefreshStep::kFullPassSoon;
  }
  const double due = dropping                  ? (Changing() ? kTurnoverAfterChange : kTurnover)
                     : estimate_->Has("drift") ? kGrowthWhileDrifting
                                               : kGrowthWhileTracking;
  const auto has_just_dropped = [&](int64_t sample) {
    return last_pass_.begin < sample && sample <= held.begin;
  };
  const bool change_is_complete =
      onset_ && (has_just_dropped(onset_->begin) || has_just_dropped(onset_->end));
  if (growth >= due ||
      (growth > 0 && (WantsSearch() || WantsSearchOfMisfits(held) || change_is_complete))) {
    return RefreshStep::kFullPass;
  }
  if (held.end > samples_.end && CanTrack(design, held)) return RefreshStep::kUpdate;
  if ((growth <= 0 || held.end <= samples_.end) && WantsColdFit(held, design))
    return RefreshStep::kFullPassWhenQuiet;
  if (growth <= 0) return RefreshStep::kNone;
  if (held.end > samples_.end) return RefreshStep::kFullPass;
  const bool unsettled = growth >= kGrowthAtAPause || Unexplained() > 0 ||
                         (tracker_ && tracker_->has_skipped()) || (Changing() && dropping) ||
                         !MisfitsToSearch(misfits_, held).empty();
  return unsettled ? RefreshStep::kFullPassWhenQuiet : RefreshStep::kNone;
}

SampleRange Refresher::Needs(RefreshStep step, SampleRange held) const {
  return step == RefreshStep::kUpdate && tracker_ ? SampleRange{samples_.end, held.end} : held;
}

absl::StatusOr<bool> Refresher::Take(RefreshStep step, const Samples& samples, SampleRange range,
                                     SampleRange held, const FitOptions& options,
                                     const Monitor& monitor) {
  if (step == RefreshStep::kNone || range.count() == 0) return false;
  if (step != RefreshStep::kUpdate) return FullPass(step, samples, range, options, monitor);
  // The window may have just moved on.
  if (!tracker_ && misfits_.PositionsOf({range.begin, samples_.end}).count() <= 0) return false;
  RETURN_IF_ERROR(Update(samples, range, held, options));
  return true;
}

absl::Status Refresher::StartTracking(const Samples& fitted, const FitOptions& options) {
  // The older half, since a change that has just begun must not pass for the usual.
  ASSIGN_OR_RETURN(
      const Forecast baseline,
      ScoreForecast(*estimate_,
                    fitted.Slice(0, (fitted.count() + 1) / 2).Spread(kBaselineSamples)));
  ASSIGN_OR_RETURN(tracker_, Tracker::Start(*estimate_, fitted,
                                            options.intercept && options.method != Method::kPaper));
  detector_.emplace(estimate_->mixture,
                    static_cast<double>(baseline.unexplained) / baseline.sample_count);
  if (!blind_) {
    ASSIGN_OR_RETURN(blind_, BlindModel::Of(estimate_->mixture, fitted));
  }
  return absl::OkStatus();
}

absl::Status Refresher::Update(const Samples& samples, SampleRange range, SampleRange held,
                               const FitOptions& options) {
  const Stretch read{samples, range};
  const SampleRange arrived{std::max(samples_.end, range.begin), range.end};
  if (!tracker_) {
    const Samples fitted = read.Of(misfits_.Outside({range.begin, arrived.begin}));
    const Samples counted = Counted(fitted);
    RETURN_IF_ERROR(StartTracking(counted.count() > 0 ? counted : fitted, options));
  }
  const bool goes_on = !misfits_.Inside({arrived.begin - 1, arrived.begin}).empty();
  ASSIGN_OR_RETURN(const auto found,
                   FindMisfits(estimate_->mixture, *blind_, read.Of({arrived}), goes_on));
  misfits_ = RangeSet(misfits_.Inside(held)).With(RangeSet().RunsAt(found, arrived.begin));
  // These need a pass over all the samples, so they also tell a later run that none came last.
  estimate_->log_likelihood = estimate_->bic = estimate_->log_evidence = std::nullopt;

  if (const Samples fresh = Counted(read.Of(misfits_.Outside(arrived))); fresh.count() > 0) {
    ASSIGN_OR_RETURN(const Forecast forecast, ScoreForecast(*estimate_, fresh));
    // Misfits that push the trusted samples out of a window do not wear the estimate away.
    const int64_t trusted = std::max(misfits_.PositionsOf(held).count(), fitted_count_ / 2);
    const int64_t used = std::min(trusted, estimate_->samples_used + fresh.count());
    tracker_->Absorb(fresh, forecast.classification, used, *estimate_);
    detector_->Observe(forecast);
  }
  if (!Changing() && (Unexplained() > 0 || detector_->HasStarvedComponent() || !found.empty())) {
    onset_ = arrived;
  }
  samples_ = held;
  return absl::OkStatus();
}

Estimate Refresher::Current() const {
  Estimate estimate = *estimate_;
  std::stable_sort(estimate.mixture.components.begin(), estimate.mixture.components.end(),
                   [](const Component& a, const Component& b) { return a.weight > b.weight; });
  const double unexplained = detector_ ? searched_ + Unexplained() : 0;
  std::erase_if(estimate.findings, [&](const Finding& finding) {
    return finding.code == kMisfitCode || finding.code == "refit_held_back" ||
           (detector_ && finding.code == "unexplained_samples");
  });
  estimate.SetFindings(estimate.findings);
  if (auto misfits = misfits_.Inside(samples_); !misfits.empty())
    estimate.Add(MisfitFinding(std::move(misfits)));
  if (unexplained > 0) {
    estimate.Add(
        {.code = "unexplained_samples",
         .text = absl::StrCat("About ", std::lround(unexplained),
                              " recent samples are explained by no component. A new ",
                              "one may have joined; it is searched for as more of them arrive.")});
  } else if (first_setback_) {
    estimate.Add(
        {.code = "refit_held_back",
         .text = "A fit with the newest samples failed, or predicted the others worse than this "
                 "estimate does, so this one stays for now. Check those samples, or refine to "
                 "fit them all regardless."});
  }
  return estimate;
}

}  // namespace mixsense
