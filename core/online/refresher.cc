#include "core/online/refresher.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/model/matching.h"
#include "core/online/forecast.h"
#include "core/solver/fit.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// No search succeeds with fewer samples than this for each unknown.
constexpr double kSamplesPerUnknown = 2.5;
// Of the smallest possible model. Few real ones are that small, and a search that fails costs more
// than one that succeeds; so with fewer samples than this, a fit waits for a pause in the stream.
constexpr double kSamplesPerUnknownToHurry = 20;

// A full pass is due when the samples since the last one reach this share of that one's.
constexpr double kGrowthUntilConverged = 1;
constexpr double kGrowthWhileTracking = 1;
constexpr double kGrowthWithoutTracker = 0.2;  // The error is then at most 1.1 times the best.
constexpr double kTurnover = 0.25;             // Dropped samples only fade, until a full pass.
constexpr double kTurnoverAfterChange = 0.1;

// A search that failed is repeated when the unexplained samples have grown by this share.
constexpr double kGrowthBetweenSearches = 0.25;
// A few strangers among hundreds of samples raise a noise level by more than this factor.
constexpr double kBlur = 1.2;
// The samples on which the usual share of unexplained ones is measured.
constexpr int64_t kBaselineSamples = 2048;

// Of the smallest model that the options allow.
double FewestUnknowns(Shape shape, const FitOptions& options) {
  const int rank =
      options.rank.empty() ? 1 : *std::min_element(options.rank.begin(), options.rank.end());
  return GivenComponents(options).value_or(1) * (DegreesOfFreedom(shape, rank) + 2);
}

// True if a component is noisier than its partner in `before`, by more than chance allows.
bool IsBlurred(const Estimate& estimate, const Mixture& before) {
  const std::vector<Component>& now = estimate.mixture.components;
  Matrix distances(now.size(), before.components.size());
  for (int i = 0; i < distances.rows(); ++i) {
    for (int j = 0; j < distances.cols(); ++j)
      distances(i, j) = Distance(now[i], before.components[j]);
  }
  const std::vector<int> partners = CheapestAssignment(distances);
  for (int i = 0; i < distances.rows(); ++i) {
    // A noise level fitted to n samples scatters by 1 / sqrt(2 n) of itself.
    const double chance = 4 / std::sqrt(2 * now[i].weight * estimate.samples_used);
    if (*now[i].noise_sd > (kBlur + chance) * *before.components[partners[i]].noise_sd) return true;
  }
  return false;
}

}  // namespace

Refresher::Refresher(Estimate estimate, SampleRange samples)
    : estimate_(std::move(estimate)),
      samples_(samples),
      last_pass_(samples),
      last_good_pass_(samples) {}

bool Refresher::Converged() const {
  return estimate_ && estimate_->status == EstimateStatus::kConverged;
}

// A tracker starts only from a full pass, whose samples must still be there. Only such a pass gives
// a log-likelihood.
bool Refresher::CanTrack(const Design& design, SampleRange held) const {
  return Converged() && Tracker::Suits(design, estimate_->mixture) && held.begin < samples_.end &&
         (tracker_ || estimate_->log_likelihood);
}

// A change is over once a full pass has seen none of the samples from before it.
bool Refresher::Changing() const { return onset_ && onset_->end > last_pass_.begin; }

// In the midst of a change, a fit may fail, or blur a component with a stranger's samples, which
// would also hide those from the detector. The tracked estimate is then the better one, as long as
// most of the samples are still those that it was fitted to.
bool Refresher::IsSetback(const Estimate& found, const Design& design, SampleRange range,
                          const FitOptions& options) const {
  if (!CanTrack(design, range) || 2 * (last_good_pass_.end - range.begin) < range.count())
    return false;
  const int known = std::ssize(estimate_->mixture.components);
  if (GivenComponents(options).value_or(known) != known) return false;
  return found.status != EstimateStatus::kConverged ||
         (std::ssize(found.mixture.components) <= known && IsBlurred(found, estimate_->mixture));
}

double Refresher::Unexplained() const { return detector_ ? detector_->UnexplainedExcess() : 0; }

bool Refresher::WantsSearch() const {
  // A newcomer is taken to be as complex as the simplest component.
  int rank = estimate_->mixture.components.front().rank();
  for (const Component& component : estimate_->mixture.components) {
    rank = std::min(rank, component.rank());
  }
  const double enough = kSamplesPerUnknown * DegreesOfFreedom(estimate_->mixture.shape, rank);
  return Unexplained() > 0 && searched_ + Unexplained() >= enough &&
         Unexplained() >= kGrowthBetweenSearches * searched_;
}

RefreshStep Refresher::Plan(SampleRange held, const Design& design,
                            const FitOptions& options) const {
  if (held.count() == 0) return RefreshStep::kNone;
  const double growth =
      static_cast<double>(held.end - last_pass_.end) / std::max<int64_t>(1, last_pass_.count());
  if (!Converged() || !Tracker::Suits(design, estimate_->mixture)) {
    const double per_unknown = held.count() / FewestUnknowns(design.shape, options);
    if (growth <= 0 || (per_unknown < kSamplesPerUnknown && !estimate_)) return RefreshStep::kNone;
    return per_unknown >= kSamplesPerUnknownToHurry &&
                   growth >= (Converged() ? kGrowthWithoutTracker : kGrowthUntilConverged)
               ? RefreshStep::kFullPass
               : RefreshStep::kFullPassWhenQuiet;
  }
  const bool dropping = held.begin > last_pass_.begin;
  const double due = !dropping    ? kGrowthWhileTracking
                     : Changing() ? kTurnoverAfterChange
                                  : kTurnover;
  const auto has_just_dropped = [&](int64_t sample) {
    return last_pass_.begin < sample && sample <= held.begin;
  };
  const bool change_is_complete =
      onset_ && (has_just_dropped(onset_->begin) || has_just_dropped(onset_->end));
  if (growth >= due || (growth > 0 && (WantsSearch() || change_is_complete))) {
    return RefreshStep::kFullPass;
  }
  if (held.end > samples_.end)
    return CanTrack(design, held) ? RefreshStep::kUpdate : RefreshStep::kFullPass;
  const bool unsettled = Unexplained() > 0 || (Changing() && dropping);
  return growth > 0 && unsettled ? RefreshStep::kFullPassWhenQuiet : RefreshStep::kNone;
}

SampleRange Refresher::Needs(RefreshStep step, SampleRange held) const {
  return step == RefreshStep::kUpdate && tracker_ ? SampleRange{samples_.end, held.end} : held;
}

absl::StatusOr<bool> Refresher::Take(RefreshStep step, const Samples& samples, SampleRange range,
                                     SampleRange held, const FitOptions& options,
                                     const Monitor& monitor) {
  if (step == RefreshStep::kNone || range.count() == 0) return false;
  if (step != RefreshStep::kUpdate) return FullPass(samples, range, options, monitor);
  if (!tracker_ && range.begin >= samples_.end) return false;  // The window has just moved on.
  RETURN_IF_ERROR(Update(samples, range, held, options));
  return true;
}

absl::Status Refresher::Update(const Samples& samples, SampleRange range, SampleRange held,
                               const FitOptions& options) {
  const int64_t seen = std::max<int64_t>(0, samples_.end - range.begin);
  if (!tracker_) {
    const Samples fitted = samples.Slice(0, seen);
    // The older half, since a change that has just begun must not pass for the usual.
    ASSIGN_OR_RETURN(
        const Forecast baseline,
        ScoreForecast(*estimate_, fitted.Slice(0, (seen + 1) / 2).Spread(kBaselineSamples)));
    ASSIGN_OR_RETURN(
        tracker_,
        Tracker::Start(*estimate_, fitted, options.intercept && options.method != Method::kPaper));
    detector_.emplace(estimate_->mixture,
                      static_cast<double>(baseline.unexplained) / baseline.sample_count);
  }
  const Samples fresh = samples.Slice(seen, samples.count());
  ASSIGN_OR_RETURN(const Forecast forecast, ScoreForecast(*estimate_, fresh));
  tracker_->Absorb(fresh, forecast.classification, held.count(), *estimate_);
  detector_->Observe(forecast);
  if (!Changing() && (Unexplained() > 0 || detector_->HasStarvedComponent())) {
    onset_ = {samples_.end, held.end};
  }
  samples_ = held;
  return absl::OkStatus();
}

absl::StatusOr<bool> Refresher::FullPass(const Samples& samples, SampleRange range,
                                         const FitOptions& options, const Monitor& monitor) {
  ASSIGN_OR_RETURN(FitResult result, Converged() && estimate_->mixture.shape == samples.shape()
                                         ? Refit(samples, estimate_->mixture, options, monitor)
                                         : Fit(samples, options, monitor));
  Estimate& found = result.estimate;
  for (Finding& finding : found.findings) {
    for (SampleRange& part : finding.samples)
      part = {range.begin + part.begin, range.begin + part.end};
  }
  last_pass_ = range;
  const bool grown = Converged() && found.status == EstimateStatus::kConverged &&
                     found.mixture.components.size() > estimate_->mixture.components.size();
  searched_ = grown || Unexplained() == 0 ? 0 : searched_ + Unexplained();
  if (detector_) detector_->ForgetUnexplained();
  if (IsSetback(found, samples.design(), range, options)) return false;
  estimate_ = std::move(found);
  samples_ = last_good_pass_ = range;
  tracker_.reset();
  detector_.reset();
  return true;
}

Estimate Refresher::Current() const {
  Estimate estimate = *estimate_;
  std::stable_sort(estimate.mixture.components.begin(), estimate.mixture.components.end(),
                   [](const Component& a, const Component& b) { return a.weight > b.weight; });
  if (const double unexplained = searched_ + Unexplained(); detector_ && unexplained > 0) {
    estimate.Add(
        {.code = "unexplained_samples",
         .text = absl::StrCat("About ", std::lround(unexplained),
                              " recent samples are explained by no component. A new ",
                              "one may have joined; it is searched for as more of them arrive.")});
  }
  return estimate;
}

}  // namespace mixsense
