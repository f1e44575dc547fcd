#include "core/solver/paper/provisional.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_cat.h"
#include "core/solver/judge/judge.h"
#include "core/solver/paper/initialization.h"
#include "core/solver/paper/tensor_method.h"

namespace mixsense {
namespace {

// Whether the projected designs have mean 0 and variance 1, within what sampling allows. The basis
// was fitted to the same samples, which adds a little to each.
bool LooksStandard(const RunningMoments& running) {
  const ProjectedMoments& moments = running.projected();
  const auto sides = static_cast<double>(running.first().sum.rows() + running.first().sum.cols());
  const double allowed =
      0.2 + (8 + 2 * std::sqrt(sides)) / std::sqrt(static_cast<double>(running.count()));
  return (moments.a / moments.weight).cwiseAbs().maxCoeff() < allowed &&
         (moments.aa.array() / moments.weight - 1).abs().maxCoeff() < allowed;
}

}  // namespace

std::optional<int> GivenJointRank(const FitOptions& options, Shape shape) {
  if (options.joint_rank) return options.joint_rank;
  const std::optional<int> components = GivenComponents(options);
  if (!components || options.rank.empty()) return std::nullopt;
  const int64_t total = std::accumulate(options.rank.begin(), options.rank.end(), int64_t{0}) *
                        (options.rank.size() == 1 ? *components : 1);
  return static_cast<int>(std::min({total, shape.rows, shape.cols}));
}

absl::StatusOr<Estimate> ProvisionalEstimate(const RunningMoments& moments,
                                             const FitOptions& options) {
  if (moments.basis().left.size() == 0 || !(moments.projected().weight > 0)) {
    return absl::FailedPreconditionError(
        "The running moments are too few for a first estimate. Add samples, or refine.");
  }
  const absl::StatusOr<MixedRegression> regression = DecomposeMoments(
      moments.projected(), moments.count(), GivenComponents(options), options.seed);
  if (!regression.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat(regression.status().message(), " Add samples, or refine."));
  }
  Estimate estimate;
  estimate.method = Method::kPaper;
  estimate.mixture = LiftToMatrices(*regression, moments.basis(), options.rank);
  estimate.samples_used = moments.count();
  JudgeProvisional(LooksStandard(moments), estimate);
  return estimate;
}

}  // namespace mixsense
