#include "core/online/component_ids.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <utility>
#include <vector>

#include "core/model/matching.h"
#include "core/model/prediction.h"
#include "core/status/macros.h"

namespace mixsense {

absl::StatusOr<Eigen::MatrixXd> PredictionGaps(const Mixture& from, const Mixture& to,
                                               const Samples& probe) {
  ASSIGN_OR_RETURN(const Prediction a, Predict(from, probe));
  ASSIGN_OR_RETURN(const Prediction b, Predict(to, probe));
  const auto variance = [](const Prediction& prediction, const Mixture& mixture, int k) {
    const auto values = prediction.by_component.col(k).array();
    return (values - values.mean()).square().mean() +
           std::pow(mixture.components[k].noise_sd.value_or(0), 2) +
           std::numeric_limits<double>::min();
  };
  Eigen::MatrixXd gaps(from.components.size(), to.components.size());
  for (int i = 0; i < gaps.rows(); ++i) {
    for (int j = 0; j < gaps.cols(); ++j) {
      const double squares =
          (a.by_component.col(i) - b.by_component.col(j)).array().square().mean();
      gaps(i, j) = std::sqrt(squares / std::max(variance(a, from, i), variance(b, to, j)));
    }
  }
  return gaps;
}

namespace {

// Fills those of `ids` that are 0 from the partners in `earlier` that lie within `largest_gap`.
absl::Status Inherit(const Mixture& earlier, const Mixture& mixture, const Samples& probe,
                     double largest_gap, std::vector<int64_t>& ids) {
  if (earlier.components.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Eigen::MatrixXd gaps, PredictionGaps(mixture, earlier, probe));
  // Pairs that are out of the question cost alike, so they cannot sway the others.
  const double cap = std::min(largest_gap, 10 * kSameComponentGap);
  Eigen::MatrixXd costs = (gaps.array() < cap).select(gaps, cap);
  for (int k = 0; k < costs.rows(); ++k) {
    if (ids[k] != 0) costs.row(k).setConstant(cap);
  }
  const std::vector<int> partners = CheapestAssignment(costs);
  for (int k = 0; k < costs.rows(); ++k) {
    if (ids[k] == 0 && partners[k] >= 0 && gaps(k, partners[k]) <= largest_gap) {
      ids[k] = earlier.components[partners[k]].id;
    }
  }
  return absl::OkStatus();
}

}  // namespace

void Lineage::Record(const Estimate& estimate) {
  latest = estimate.mixture;
  if (estimate.status == EstimateStatus::kConverged) converged = estimate.mixture;
  for (const Component& component : latest.components) last_id = std::max(last_id, component.id);
}

absl::Status AssignIds(const Lineage& lineage, const Samples& probe, Estimate& estimate) {
  std::vector<Component>& components = estimate.mixture.components;
  if (components.empty()) return absl::OkStatus();
  std::vector<int64_t> ids(components.size(), 0);
  RETURN_IF_ERROR(Inherit(lineage.converged, estimate.mixture, probe, kSameComponentGap, ids));

  Mixture guesses = lineage.latest;
  for (const Component& settled : lineage.converged.components) {
    std::erase_if(guesses.components, [&](const Component& c) { return c.id == settled.id; });
  }
  RETURN_IF_ERROR(
      Inherit(guesses, estimate.mixture, probe, std::numeric_limits<double>::infinity(), ids));

  int64_t last_id = lineage.last_id;
  std::map<int64_t, int64_t> new_ids;
  for (size_t k = 0; k < components.size(); ++k) {
    if (ids[k] == 0) ids[k] = ++last_id;
    new_ids[components[k].id] = ids[k];
    components[k].id = ids[k];
  }
  std::vector<Finding> findings = estimate.findings;
  for (Finding& finding : findings) {
    if (finding.component) finding.component = new_ids[*finding.component];
  }
  estimate.SetFindings(std::move(findings));
  return absl::OkStatus();
}

}  // namespace mixsense
