// Every option of a fit, and the one place that checks them.
#ifndef CORE_SOLVER_OPTIONS_H_
#define CORE_SOLVER_OPTIONS_H_

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/model/estimate.h"
#include "core/samples/design.h"

namespace mixsense {

// kAuto keeps the outlier class only for responses that no Gaussian component could take in.
enum class OutlierMode { kAuto, kOn, kOff };

// "auto", "on" or "off", and back.
std::string ToString(OutlierMode mode);
absl::StatusOr<OutlierMode> ParseOutlierMode(absl::string_view text);

// "auto", which gives nothing, or a family's name.
absl::StatusOr<std::optional<Family>> ParseFamilyOption(absl::string_view text);

struct FitOptions {
  Method method = Method::kAuto;
  // K. Unset: chosen from the data, or the length of `rank` if that lists several.
  std::optional<int> components;
  // One rank for all components, or one for each in any order. Empty: chosen from the data.
  std::vector<int> rank;
  // The paper's method has no intercept, no outlier class and no ridge.
  bool intercept = true;
  OutlierMode outliers = OutlierMode::kAuto;
  // Adds ridge * |M_k|^2 to each component's sum of squared residuals. Unset: none, unless samples
  // are scarce; then it is chosen by cross-validation. Other families add it to the deviance.
  std::optional<double> ridge;
  uint64_t seed = 0;
  // 0 uses every available core. The result does not depend on it.
  int threads = 0;

  // The paper's method only. R, the rank of the components' weighted sum. Unset: from the ranks,
  // or from Stage 1's spectrum.
  std::optional<int> joint_rank;
  // The paper's method only. The p_k, in any order and scale. Empty: estimated.
  std::vector<double> component_weights;
  // The paper's method only. Gives Stage 2 samples of its own, and halves those between its second
  // and third moment, as the proofs assume. The paper's experiments do not split.
  bool split_samples = false;
  // The most steps of the last refinement. Unset: the method's own limit, which is ample.
  std::optional<int> max_iterations;

  // One name for each entry of a design, for warnings. Optional.
  std::vector<std::string> feature_names;

  // Unset: Gaussian or Student, by the evidence; Gaussian for a table with K given.
  std::optional<Family> family = std::nullopt;
};

// InvalidArgument, naming the option, if no samples of this design could be fitted with them.
absl::Status ValidateOptions(const FitOptions& options, const Design& design);

// K, if the options fix it.
std::optional<int> GivenComponents(const FitOptions& options);

}  // namespace mixsense

#endif  // CORE_SOLVER_OPTIONS_H_
