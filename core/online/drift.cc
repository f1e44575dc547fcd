#include "core/online/drift.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/model/matching.h"
#include "core/model/prediction.h"
#include "core/online/comparison.h"
#include "core/online/component_ids.h"
#include "core/solver/fit.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// A steady drift is easiest to see in the newest quarter or so.
constexpr int kParts = 4;
// With fewer samples for each unknown, a fit gains more by chance than GainByChance says.
constexpr double kRecentSamplesPerUnknown = 5;
// A component has faded if its share of the newest samples is less than this of its weight.
constexpr double kFadedShare = 0.25;
constexpr int64_t kGapSamples = 256;

// The components that still get samples, with the weights that `recent` gives them.
absl::StatusOr<Mixture> Alive(Mixture mixture, const Samples& recent) {
  ASSIGN_OR_RETURN(const Classification classified, Classify(mixture, recent));
  const std::vector<Component> all = std::exchange(mixture.components, {});
  for (int k = 0; k < std::ssize(all); ++k) {
    const double share = classified.responsibilities.col(k).mean();
    if (share >= kFadedShare * all[k].weight)
      mixture.components.emplace_back(all[k]).weight = share;
  }
  return mixture;
}

// For a fit that moves these components and searches for no others.
FitOptions Keeping(const Mixture& mixture, const FitOptions& given) {
  FitOptions options;
  options.components = std::ssize(mixture.components);
  for (const Component& component : mixture.components) options.rank.push_back(component.rank());
  options.intercept = given.intercept && given.method != Method::kPaper;
  options.outliers = given.outliers;
  options.ridge = given.ridge;
  options.seed = given.seed;
  options.threads = given.threads;
  options.family = mixture.family;
  return options;
}

// `present` with the matrix and intercept of each component's nearest in `past`.
Mixture Unmoved(Mixture present, const Mixture& past, const Matrix& gaps) {
  for (int j = 0; j < gaps.cols(); ++j) {
    Eigen::Index k = 0;
    if (gaps.col(j).minCoeff(&k) > kSameComponentGap) continue;
    present.components[j].left = past.components[k].left;
    present.components[j].right = past.components[k].right;
    present.components[j].intercept = past.components[k].intercept;
  }
  return present;
}

// Widens the errors of `component` by `reach` times the way from `from` to `to`.
void Widen(const Component& from, const Component& to, double reach, Component& component) {
  component.relative_error =
      std::hypot(component.relative_error.value_or(0), reach * Distance(from, to) / to.Norm());
  if (component.standard_errors.empty()) return;
  const Matrix way = reach * (to.Dense() - from.Dense());
  for (int i = 0; i < way.size(); ++i)
    component.standard_errors[i] = std::hypot(component.standard_errors[i], way(i));
  if (auto& error = component.intercept_standard_error)
    error = std::hypot(*error, reach * (to.intercept - from.intercept));
}

}  // namespace

absl::Status NoteDrift(const Samples& samples, const FitOptions& options, const Monitor& monitor,
                       Estimate& estimate) {
  const Mixture past = estimate.mixture;
  const int64_t wanted =
      std::max<int64_t>(samples.count() / kParts, kRecentSamplesPerUnknown * CountUnknowns(past));
  // Whole batches, since the order within one need not be that of time.
  int64_t count = 0;
  for (auto batch = samples.blocks().rbegin(); batch != samples.blocks().rend() && count < wanted;
       ++batch) {
    count += batch->count;
  }
  if (estimate.status != EstimateStatus::kConverged || 2 * count > samples.count())
    return absl::OkStatus();
  const Samples recent = samples.Slice(samples.count() - count, samples.count());
  ASSIGN_OR_RETURN(const Mixture start, Alive(past, recent));
  const absl::StatusOr<FitResult> refitted = Refit(recent, start, Keeping(start, options), monitor);
  if (absl::IsCancelled(refitted.status())) return refitted.status();
  // The newest samples may be too poor for a fit, such as by having no weight.
  if (!refitted.ok() || refitted->estimate.status == EstimateStatus::kInsufficientSamples)
    return absl::OkStatus();
  const Mixture& present = refitted->estimate.mixture;
  ASSIGN_OR_RETURN(const Matrix gaps, PredictionGaps(past, present, recent.Spread(kGapSamples)));

  ASSIGN_OR_RETURN(bool drifts, PredictsWorse(Unmoved(present, past, gaps), present, recent));
  // For each present component, the farthest of those that it has come from.
  std::vector<int> origins(gaps.cols(), -1);
  std::vector<Eigen::Index> successors(gaps.rows());
  for (int k = 0; k < gaps.rows(); ++k) {
    const double gap = gaps.row(k).minCoeff(&successors[k]);
    const bool faded =
        std::none_of(start.components.begin(), start.components.end(),
                     [&](const Component& alive) { return alive.id == past.components[k].id; });
    drifts |= faded && gap < kSameComponentGap / 2;
    int& origin = origins[successors[k]];
    if (gap > kSameComponentGap)
      successors[k] = -1;
    else if (origin < 0 || gap > gaps(origin, successors[k]))
      origin = k;
  }
  if (!drifts) return absl::OkStatus();

  // The two fits stand for the middles of their samples, and the present lies at the end.
  const double reach = static_cast<double>(samples.count()) / (samples.count() - count);
  for (int k = 0; k < gaps.rows(); ++k) {
    if (successors[k] < 0) continue;
    Widen(past.components[origins[successors[k]]], present.components[successors[k]], reach,
          estimate.mixture.components[k]);
  }
  estimate.Add({.code = "drift",
                .text = absl::StrCat(
                    "The components drift: the newest ", count, " samples follow other ",
                    "matrices than the older ones, and one that has moved far may be listed ",
                    "twice. The stated errors include the drift. Give the dataset a window, ",
                    "or a narrower one, such as --window ", count, ".")});
  return absl::OkStatus();
}

}  // namespace mixsense
