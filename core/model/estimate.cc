#include "core/model/estimate.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"

namespace mixsense {

std::string ToString(Method method) { return method == Method::kPaper ? "paper" : "auto"; }

absl::StatusOr<Method> ParseMethod(absl::string_view text) {
  for (const Method method : {Method::kAuto, Method::kPaper}) {
    if (text == ToString(method)) return method;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", text, "\" is not a method. Use auto or paper."));
}

std::string ToString(EstimateStatus status) {
  switch (status) {
    case EstimateStatus::kConverged:
      return "CONVERGED";
    case EstimateStatus::kProvisional:
      return "PROVISIONAL";
    case EstimateStatus::kInsufficientSamples:
      return "INSUFFICIENT_SAMPLES";
    case EstimateStatus::kNotConverged:
      break;
  }
  return "NOT_CONVERGED";
}

std::string Finding::Message() const {
  return component ? absl::StrCat("Component ", *component, " ", text) : text;
}

std::vector<SampleRange> ToRanges(const std::vector<int64_t>& positions) {
  constexpr size_t kMostRanges = 1000;
  std::vector<SampleRange> ranges;
  for (const int64_t position : positions) {
    if (ranges.empty() || ranges.back().end != position) {
      if (ranges.size() == kMostRanges) break;
      ranges.push_back({position, position});
    }
    ++ranges.back().end;
  }
  return ranges;
}

void Estimate::Add(Finding finding) {
  warnings.push_back(finding.Message());
  findings.push_back(std::move(finding));
}

void Estimate::SetFindings(std::vector<Finding> all) {
  warnings.clear();
  findings.clear();
  for (Finding& finding : all) Add(std::move(finding));
}

bool Estimate::Has(absl::string_view code) const {
  return std::any_of(findings.begin(), findings.end(),
                     [&](const Finding& finding) { return finding.code == code; });
}

}  // namespace mixsense
