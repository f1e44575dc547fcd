#include "client/model/left_out.h"

#include <algorithm>
#include <cmath>
#include <set>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/formats/column_roles.h"
#include "client/formats/messages.h"
#include "core/model/prediction.h"

namespace mixsense {
namespace {

// Numbers and dates are cut into so many ranges, each with as many rows.
constexpr int kOrderedBins = 8;
// A column is named if it explains this share, and chance is ruled out by so many standard
// deviations: a table may have dozens of columns, and a false alarm wastes a user's time.
constexpr double kShareWorthNaming = 0.1;
constexpr double kDeviationsFromChance = 5;
constexpr size_t kMostNamedColumns = 3;

using Partition = std::vector<int32_t>;  // Each row's class, or a negative number.

// The share of the variance of `values`' rows that the classes explain, less what chance would.
// Zero unless chance is ruled out.
double ExplainedShare(const Eigen::MatrixXd& values, const Partition& classes) {
  const int32_t class_count = *std::max_element(classes.begin(), classes.end()) + 1;
  if (class_count < 2) return 0;
  Eigen::MatrixXd sums = Eigen::MatrixXd::Zero(class_count, values.cols());
  Eigen::VectorXd sizes = Eigen::VectorXd::Zero(class_count);
  double squares = 0;
  for (Eigen::Index i = 0; i < values.rows(); ++i) {
    if (classes[i] < 0) continue;
    sums.row(classes[i]) += values.row(i);
    sizes[classes[i]] += 1;
    squares += values.row(i).squaredNorm();
  }
  const double rows = sizes.sum();
  const double freedom = static_cast<double>((sizes.array() > 0).count()) - 1;
  const double of_mean = sums.colwise().sum().squaredNorm() / rows;
  if (freedom < 1 || rows < 2 * (freedom + 1) || squares - of_mean <= 1e-9 * squares) return 0;
  const double between =
      (sums.rowwise().squaredNorm().array() / sizes.array().max(1)).sum() - of_mean;
  // By chance, this is about a chi-squared variable, whose cube root is nearly normal.
  const double statistic = (rows - 1) * between / (squares - of_mean);
  const double variance = 2 / (9 * freedom);
  if (std::cbrt(statistic / freedom) < 1 - variance + kDeviationsFromChance * std::sqrt(variance))
    return 0;
  return (statistic - freedom) / (rows - 1 - freedom);
}

Partition RangesOf(const std::vector<double>& values) {
  std::vector<double> sorted = values;
  std::erase_if(sorted, [](double value) { return std::isnan(value); });
  std::sort(sorted.begin(), sorted.end());
  Partition ranges(values.size(), -1);
  for (size_t i = 0; i < values.size(); ++i) {
    if (std::isnan(values[i])) continue;
    const auto below = std::lower_bound(sorted.begin(), sorted.end(), values[i]) - sorted.begin();
    ranges[i] = static_cast<int32_t>(below * kOrderedBins / std::ssize(sorted));
  }
  return ranges;
}

// Whole numbers that only count the rows follow whatever the table was sorted by.
bool CountsRows(const LeftOutColumn& column) {
  return !column.is_text &&
         std::adjacent_find(column.values.begin(), column.values.end(), [](double a, double b) {
           return b <= a || b != std::floor(b);
         }) == column.values.end();
}

// The better of the column's own levels and its ranges, on the rows that are `counted`.
double ShareOfColumn(const Eigen::MatrixXd& values, const LeftOutColumn& column,
                     const std::vector<bool>& counted) {
  std::vector<Partition> partitions = {column.levels};
  if (!column.values.empty() && !CountsRows(column)) partitions.push_back(RangesOf(column.values));
  double best = 0;
  for (Partition& classes : partitions) {
    for (size_t i = 0; i < classes.size(); ++i) classes[i] = counted[i] ? classes[i] : -1;
    best = std::max(best, ExplainedShare(values, classes));
  }
  return best;
}

// The members of a group share their component, so only one of them is evidence.
std::vector<bool> FirstOfEachGroup(const Samples& samples) {
  std::vector<bool> first;
  std::set<int64_t> seen;
  for (const SampleBlock& block : samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) {
      first.push_back(block.group(i) == kNoGroup || seen.insert(block.group(i)).second);
    }
  }
  return first;
}

std::string HowToAdd(const LeftOutColumn& column, const Input& input) {
  const std::string name = Argument(column.name);
  if (!input.samples.design().is_vector())
    return "To let it tell the components apart, give --gate " + name + ".";
  if (column.is_text && !column.values.empty()) {
    return "Add it as a number, such as the days since a start; or, if the rows of one date share "
           "a component, give --group " +
           name + ".";
  }
  std::vector<std::string> features = ColumnsBehind(input.feature_names, input.columns.factors);
  features.push_back(column.name);
  return absl::StrCat("Add it with --features ", Argument(absl::StrJoin(features, ",")),
                      "; or, if its rows share a component, give --group ", name, ".");
}

}  // namespace

std::vector<Finding> FindFollowedColumns(const Input& input, const Mixture& mixture,
                                         const Eigen::MatrixXd& responsibilities) {
  if (input.left_out.empty() || input.glimpsed.empty() ||
      responsibilities.rows() != input.samples.count()) {
    return {};
  }
  // Every rank of a team holds the whole of a table.
  const Samples seen = input.samples.Unshared().Select(input.glimpsed);
  const Eigen::MatrixXd posteriors = responsibilities(input.glimpsed, Eigen::all);
  Eigen::MatrixXd residuals = Eigen::VectorXd::Zero(seen.count());
  if (const absl::StatusOr<Classification> classes = Classify(mixture, seen); classes.ok()) {
    residuals = classes->residuals.cwiseProduct(posteriors).rowwise().sum();
  }
  const std::vector<bool> independent = FirstOfEachGroup(seen);

  std::vector<std::pair<double, Finding>> found;
  for (const LeftOutColumn& column : input.left_out) {
    double share = posteriors.cols() > 1 ? ShareOfColumn(posteriors, column, independent) : 0;
    const bool of_components = share >= kShareWorthNaming;
    // A column of numbers is left out by choice, so what it would add is no news.
    if (!of_components && column.is_text) share = ShareOfColumn(residuals, column, independent);
    if (share < kShareWorthNaming) continue;
    const std::string text = absl::StrFormat(
        "The %s follow the column %s, which was left out: it explains %.0f%% of %s. %s",
        of_components ? "components" : "residuals", InQuotes(column.name), 100 * share,
        of_components ? "which component a row is in" : "their variance", HowToAdd(column, input));
    found.emplace_back(share,
                       Finding{.code = "left_out_column", .text = text, .column = column.name});
  }
  std::stable_sort(found.begin(), found.end(),
                   [](const auto& a, const auto& b) { return a.first > b.first; });
  std::vector<Finding> findings;
  for (size_t i = 0; i < std::min(found.size(), kMostNamedColumns); ++i) {
    findings.push_back(std::move(found[i].second));
  }
  return findings;
}

}  // namespace mixsense
