#include "server/pictures/pictures.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "core/model/noise/noise.h"
#include "core/model/prediction.h"
#include "core/samples/team.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "proto/json.h"
#include "proto/noise_words.h"
#include "server/pictures/assets.h"

namespace mixsense {
namespace {

// More than a screen shows apart.
constexpr int64_t kDrawnSamples = 1000;
constexpr Eigen::Index kHeatMapSide = 128;

// The means of runs of a factor's rows. Their products are the means of blocks of the matrix.
Eigen::MatrixXd Pooled(const Eigen::MatrixXd& factor) {
  Eigen::MatrixXd pooled(std::min(factor.rows(), kHeatMapSide), factor.cols());
  for (Eigen::Index row = 0; row < pooled.rows(); ++row) {
    const Eigen::Index begin = row * factor.rows() / pooled.rows();
    const Eigen::Index end = (row + 1) * factor.rows() / pooled.rows();
    pooled.row(row) = factor.middleRows(begin, end - begin).colwise().mean();
  }
  return pooled;
}

nlohmann::ordered_json HeatMap(const Component& component) {
  const Eigen::MatrixXd matrix =
      Pooled(component.left).lazyProduct(Pooled(component.right).transpose());
  nlohmann::ordered_json rows;
  for (const auto& row : matrix.rowwise()) rows.push_back(std::vector(row.begin(), row.end()));
  return rows;
}

double FirstEntry(const SampleBlock& block) {
  return WithScalar(block.type,
                    [&]<typename A>(A) -> double { return *static_cast<const A*>(block.designs); });
}

// The response and a residual of one sample, on the scale of the curves: without its offset, and as
// a share of its trials.
std::pair<double, double> OnCommonScale(Family family, const SampleBlock& sample, double residual) {
  const double y = sample.responses[0];
  const double offset = sample.offsets == nullptr ? 0 : sample.offsets[0];
  if (HasNoiseLevel(family)) return {y - offset, residual};
  const double trials = sample.trials == nullptr ? 1 : std::max(1.0, sample.trials[0]);
  const double unit = NoiseOf(family).takes_trials() ? trials : std::exp(offset);
  return {y / unit, residual / unit};
}

// Each sample with the position of its likeliest component, or -1 for an outlier.
absl::StatusOr<nlohmann::ordered_json> Points(const Estimate& estimate, const Samples& samples) {
  const Mixture& mixture = estimate.mixture;
  nlohmann::ordered_json points = nlohmann::ordered_json::array();
  if (samples.count() == 0 || mixture.components.empty() ||
      estimate.status == EstimateStatus::kProvisional) {
    return points;
  }
  ASSIGN_OR_RETURN(const Classification classes, Classify(mixture, samples));
  const Samples held = samples.Held();
  Matrix own(held.count(), 5);
  for (Eigen::Index i = 0, k = 0; i < held.count(); ++i) {
    const auto posteriors = classes.responsibilities.row(i);
    const bool is_outlier = posteriors.maxCoeff(&k) < 1 - posteriors.sum();
    const SampleBlock sample = held.BlockAt(i, i + 1);
    const auto [y, residual] = OnCommonScale(mixture.family, sample, classes.residuals(i, k));
    own.row(i) << static_cast<double>(is_outlier ? -1 : k), y, residual, FirstEntry(sample),
        sample.gate_count == 0 ? 0 : sample.gates[0];
  }
  const Matrix all = GatherRows(samples, own);
  for (const auto& row : all.rowwise()) {
    if (!row.allFinite()) continue;
    points.push_back(
        {{"component", static_cast<int>(row[0])}, {"y", row[1]}, {"residual", row[2]}});
    if (mixture.shape.size() == 1 && samples.design().is_dense()) points.back()["x"] = row[3];
    if (samples.gate_count() == 1) points.back()["gate"] = row[4];
  }
  return points;
}

// Without the arrays that grow with the matrices and that no view draws.
v1::Estimate Trimmed(v1::Estimate estimate) {
  estimate.clear_row_counts();
  estimate.clear_col_counts();
  estimate.clear_row_names();
  estimate.clear_col_names();
  for (v1::Component& component : *estimate.mutable_components()) {
    component.clear_row_variances();
    component.clear_col_variances();
    component.clear_covariance();
  }
  return estimate;
}

std::string Page(const std::string& script) {
  return absl::StrReplaceAll(
      kPageHtml, {{"/* script */", absl::StrCat(kChartJs, "\n", kWidgetsJs, kViewsJs, script)}});
}

}  // namespace

absl::StatusOr<std::string> PictureJson(const v1::Estimate& estimate, const v1::Dataset& dataset,
                                        const Samples& samples) {
  ASSIGN_OR_RETURN(const Estimate parsed, FromProto(estimate));
  nlohmann::ordered_json picture;
  ASSIGN_OR_RETURN(picture["estimate"], EstimateToJson(Trimmed(estimate), dataset));
  picture["gate_names"] = std::vector(dataset.gate_names().begin(), dataset.gate_names().end());
  picture["noise_shapes"] = DescribeNoiseShapes(parsed.mixture, dataset);
  picture["has_offsets"] = samples.has(&SampleBlock::offsets);
  ASSIGN_OR_RETURN(picture["points"], Points(parsed, samples.Spread(kDrawnSamples)));
  for (const Component& component : parsed.mixture.components) {
    picture["heat_maps"].push_back(HeatMap(component));
  }
  return JsonText(picture, -1);
}

std::string ReportPage(const std::string& title, const std::string& picture) {
  const std::string data = absl::StrCat("const title = ", JsonText(nlohmann::ordered_json(title)),
                                        ";\nconst picture = ", picture, ";\n");
  // With no "<" left, a user's text cannot end the script and become markup.
  return Page(absl::StrReplaceAll(data, {{"<", "\\u003c"}}) + kReportJs);
}

std::string DashboardPage() { return Page(kDashboardJs); }

}  // namespace mixsense
