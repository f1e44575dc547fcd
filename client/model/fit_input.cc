#include "client/model/fit_input.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/formats/messages.h"
#include "client/model/left_out.h"
#include "core/model/noise/noise.h"
#include "core/solver/fit.h"
#include "core/status/macros.h"
#include "proto/estimates.h"

namespace mixsense {
namespace {

// 2048 x 2048, as on a server.
constexpr int64_t kLargestDenseDesign = 1 << 22;
constexpr size_t kListedPlaces = 10;
// With more features than this, a fit for the sake of advice would delay an upload.
constexpr int64_t kMostAdvisedFeatures = 64;

// " In the file: lines 5, 9 to 12."
std::string PlacesOf(const std::vector<SampleRange>& ranges, const Input& input) {
  std::vector<std::string> places;
  for (size_t i = 0; i < std::min(ranges.size(), kListedPlaces); ++i) {
    const auto [begin, end] = ranges[i];
    places.push_back(absl::StrCat(LineOf(input, begin).value_or(begin)));
    if (end > begin + 1)
      absl::StrAppend(&places.back(), " to ", LineOf(input, end - 1).value_or(end - 1));
  }
  const bool has_lines = input.lines.size() > 0;
  return absl::StrCat(has_lines ? " In the file: line" : " Counting from 0: sample",
                      ranges.size() > 1 || ranges[0].count() > 1 ? "s " : " ",
                      absl::StrJoin(places, ", "),
                      ranges.size() > places.size() ? " and more." : ".");
}

// The offset's column if the fault goes away with the offset, and otherwise the response's.
const std::string& ColumnAtFault(const Input& input, Family family, const ResponseFault& fault) {
  const SampleBlock sample = input.samples.BlockAt(fault.position, fault.position + 1);
  const double trials = sample.trials == nullptr ? 1 : sample.trials[0];
  return NoiseOf(family).FaultOf(sample.responses[0], trials, 0) == fault.reason
             ? input.response_name
             : input.columns.offset_name;
}

}  // namespace

absl::Status CheckResponses(const Input& input, std::optional<Family> family) {
  const std::optional<ResponseFault> fault =
      family ? FindResponseFault(*family, input.samples) : std::nullopt;
  if (!fault) return absl::OkStatus();
  const std::optional<int64_t> line = LineOf(input, fault->position);
  const std::string& column = ColumnAtFault(input, *family, *fault);
  return absl::InvalidArgumentError(
      line ? absl::StrCat("line ", *line, column.empty() ? "" : ", column " + InQuotes(column),
                          ": ", fault->reason)
           : absl::StrCat("sample ", fault->position, " (counting from 0): ", fault->reason));
}

absl::Status CheckFittable(const Input& input, const FitOptions& options) {
  const Design& design = input.samples.design();
  if (design.is_dense() && design.shape.size() > kLargestDenseDesign) {
    return absl::InvalidArgumentError(absl::StrCat(
        "holds ", ToString(design.shape), " designs, but a dense design may have at most ",
        Counted(kLargestDenseDesign, "number"),
        ". Make them smaller, or give entries or rank-one designs."));
  }
  return CheckResponses(input, options.family);
}

std::vector<std::string> AdviseOnColumns(const Input& input, std::optional<Family> family) {
  if (!input.entries_advice.empty()) return {input.entries_advice};
  const Design& design = input.samples.design();
  if (!design.is_vector() || design.shape.size() > kMostAdvisedFeatures ||
      std::none_of(input.left_out.begin(), input.left_out.end(),
                   [](const LeftOutColumn& column) { return column.is_text; })) {
    return {};
  }
  FitOptions options;
  options.components = 1;
  options.family = family;
  const absl::StatusOr<FitResult> fit = Fit(input.samples.Select(input.glimpsed), options);
  if (!fit.ok()) return {};
  std::vector<std::string> advice;
  for (const Finding& finding : FindFollowedColumns(input, fit->estimate.mixture,
                                                    Eigen::VectorXd::Ones(input.samples.count()))) {
    advice.push_back(finding.text);
  }
  return advice;
}

absl::StatusOr<FittedModel> FitInput(const Input& input, FitOptions options,
                                     const Monitor& monitor) {
  RETURN_IF_ERROR(CheckFittable(input, options));
  options.feature_names = input.feature_names;
  ASSIGN_OR_RETURN(FitResult fit, Fit(input.samples, options, monitor));

  std::vector<Finding> findings;
  if (!input.entries_advice.empty()) {
    findings.push_back({.code = "looks_like_entries", .text = input.entries_advice});
  } else {
    findings = FindFollowedColumns(input, fit.estimate.mixture, fit.responsibilities);
  }
  for (Finding finding : fit.estimate.findings) {
    if (!finding.samples.empty()) finding.text += PlacesOf(finding.samples, input);
    findings.push_back(std::move(finding));
  }
  fit.estimate.SetFindings(std::move(findings));

  FittedModel fitted{{ToProto(fit.estimate), DatasetFor(input)}, std::move(fit.responsibilities)};
  v1::Estimate& estimate = fitted.model.estimate;
  estimate.set_version(1);
  estimate.mutable_row_names()->Assign(input.row_names.begin(), input.row_names.end());
  estimate.mutable_col_names()->Assign(input.col_names.begin(), input.col_names.end());
  return fitted;
}

}  // namespace mixsense
