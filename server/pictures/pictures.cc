#include "server/pictures/pictures.h"

#include <algorithm>
#include <nlohmann/json.hpp>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "core/model/prediction.h"
#include "core/samples/team.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "proto/json.h"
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
  return block.type == ScalarType::kFloat32 ? *static_cast<const float*>(block.designs)
                                            : *static_cast<const double*>(block.designs);
}

// Each sample with the position of its likeliest component, or -1 for an outlier.
absl::StatusOr<nlohmann::ordered_json> Points(const Mixture& mixture, const Samples& samples) {
  nlohmann::ordered_json points = nlohmann::ordered_json::array();
  if (samples.count() == 0 || mixture.components.empty() || !mixture.components[0].noise_sd) {
    return points;
  }
  ASSIGN_OR_RETURN(const Classification classes, Classify(mixture, samples));
  const Samples held = samples.Held();
  Matrix own(held.count(), 4);
  for (Eigen::Index i = 0, k = 0; i < held.count(); ++i) {
    const auto posteriors = classes.responsibilities.row(i);
    const bool is_outlier = posteriors.maxCoeff(&k) < 1 - posteriors.sum();
    const SampleBlock sample = held.BlockAt(i, i + 1);
    own.row(i) << static_cast<double>(is_outlier ? -1 : k), sample.responses[0],
        classes.residuals(i, k), FirstEntry(sample);
  }
  const Matrix all = GatherRows(samples, own);
  for (const auto& row : all.rowwise()) {
    points.push_back(
        {{"component", static_cast<int>(row[0])}, {"y", row[1]}, {"residual", row[2]}});
    if (mixture.shape.size() == 1) points.back()["x"] = row[3];
  }
  return points;
}

std::string Page(const std::string& script) {
  return absl::StrReplaceAll(kPageHtml,
                             {{"/* script */", absl::StrCat(kChartJs, "\n", kViewsJs, script)}});
}

}  // namespace

absl::StatusOr<std::string> PictureJson(const v1::Estimate& estimate, const v1::Dataset& dataset,
                                        const Samples& samples) {
  ASSIGN_OR_RETURN(const Estimate parsed, FromProto(estimate));
  nlohmann::ordered_json picture;
  ASSIGN_OR_RETURN(picture["estimate"], EstimateToJson(estimate, dataset));
  ASSIGN_OR_RETURN(picture["points"], Points(parsed.mixture, samples.Spread(kDrawnSamples)));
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
