#include "core/solver/options.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "core/model/noise/additive.h"
#include "core/moments/first_moment.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

absl::Status ValidateForPaper(const FitOptions& options, const Design& design) {
  if (!design.is_dense()) {
    return absl::InvalidArgumentError(absl::StrCat("the method paper needs dense designs, not ",
                                                   ToString(design.kind),
                                                   ". Use the method auto."));
  }
  if (NoisesFor(options.family).front() != &GaussianNoise()) {
    return absl::InvalidArgumentError(
        absl::StrCat("the method paper needs the family gaussian, not ", ToString(*options.family),
                     ". Use the method auto."));
  }
  const Shape shape = design.shape;
  if (options.outliers == OutlierMode::kOn || options.ridge.value_or(0) > 0) {
    return absl::InvalidArgumentError(
        "the paper's method has no outlier class and no ridge. Use the method auto for those.");
  }
  const int64_t highest = std::min<int64_t>({shape.rows, shape.cols, kMaxJointRank});
  if (options.joint_rank && (*options.joint_rank < 1 || *options.joint_rank > highest)) {
    return absl::InvalidArgumentError(absl::StrCat("the joint rank ", *options.joint_rank,
                                                   " is impossible for ", ToString(shape),
                                                   " matrices. Give one from 1 to ", highest, "."));
  }
  if (shape.is_vector() && shape.size() > kMaxProjectedSize) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the paper's method takes vectors of at most ", kMaxProjectedSize, " entries, not ",
        shape.size(), ". Give a matrix shape, or use the method auto."));
  }
  if (options.component_weights.empty()) return absl::OkStatus();
  if (!GivenComponents(options)) {
    return absl::InvalidArgumentError(
        "component weights need the number of components. Give it too.");
  }
  return ValidateComponentWeights(*GivenComponents(options), options.component_weights);
}

}  // namespace

std::string ToString(OutlierMode mode) {
  if (mode == OutlierMode::kAuto) return "auto";
  return mode == OutlierMode::kOn ? "on" : "off";
}

absl::StatusOr<OutlierMode> ParseOutlierMode(absl::string_view text) {
  for (const OutlierMode mode : {OutlierMode::kAuto, OutlierMode::kOn, OutlierMode::kOff}) {
    if (text == ToString(mode)) return mode;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", text, "\" is not a way to treat outliers. Use auto, on or off."));
}

absl::StatusOr<std::optional<Family>> ParseFamilyOption(absl::string_view text) {
  if (text == "auto") return std::optional<Family>();
  ASSIGN_OR_RETURN(const Family family, ParseFamily(text));
  return std::optional(family);
}

absl::Status ValidateOptions(const FitOptions& options, const Design& design) {
  RETURN_IF_ERROR(ValidateDesign(design));
  RETURN_IF_ERROR(ValidateStructure(design.shape, options.components, options.rank));
  if (options.ridge && (!(*options.ridge >= 0) || !std::isfinite(*options.ridge))) {
    return absl::InvalidArgumentError(
        absl::StrCat("the ridge ", *options.ridge, " is impossible. Give 0 or more."));
  }
  if (options.outliers == OutlierMode::kOn &&
      !NoisesFor(options.family).front()->allows_outliers()) {
    return absl::InvalidArgumentError(
        absl::StrCat("the family ", ToString(*options.family),
                     " has no outlier class. Leave outliers on auto."));
  }
  if (options.threads < 0) {
    return absl::InvalidArgumentError(absl::StrCat(
        options.threads, " threads are impossible. Give 1 or more, or 0 for every core."));
  }
  if (options.max_iterations && *options.max_iterations < 1) {
    return absl::InvalidArgumentError(absl::StrCat("a limit of ", *options.max_iterations,
                                                   " iterations is impossible. Give 1 or more."));
  }
  const auto names = static_cast<int64_t>(options.feature_names.size());
  if (names != 0 && names != design.shape.size()) {
    return absl::InvalidArgumentError(absl::StrCat(names, " feature names are given for ",
                                                   ToString(design.shape),
                                                   " designs. Give one for each entry, or none."));
  }
  if (options.method == Method::kPaper) return ValidateForPaper(options, design);
  if (options.joint_rank || options.split_samples || !options.component_weights.empty()) {
    return absl::InvalidArgumentError(
        "the joint rank, component weights and sample splitting belong to the paper's method. "
        "Choose the method paper, or leave them out.");
  }
  return absl::OkStatus();
}

std::optional<int> GivenComponents(const FitOptions& options) {
  if (options.components || options.rank.size() < 2) return options.components;
  return static_cast<int>(options.rank.size());
}

}  // namespace mixsense
