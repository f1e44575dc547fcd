#include "core/model/estimate.h"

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

}  // namespace mixsense
