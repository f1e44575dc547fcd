#include "proto/estimates.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <initializer_list>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"
#include "proto/arrays.h"

namespace mixsense {
namespace {

// Each enum's values beside the message's.
constexpr std::array kMethods = {std::pair{Method::kAuto, v1::METHOD_AUTO},
                                 std::pair{Method::kPaper, v1::METHOD_PAPER}};
constexpr std::array kOutlierModes = {std::pair{OutlierMode::kAuto, v1::OUTLIER_MODE_AUTO},
                                      std::pair{OutlierMode::kOn, v1::OUTLIER_MODE_ON},
                                      std::pair{OutlierMode::kOff, v1::OUTLIER_MODE_OFF}};
constexpr std::array kFamilies = {std::pair{Family::kGaussian, v1::FAMILY_GAUSSIAN},
                                  std::pair{Family::kStudent, v1::FAMILY_STUDENT},
                                  std::pair{Family::kBinomial, v1::FAMILY_BINOMIAL},
                                  std::pair{Family::kPoisson, v1::FAMILY_POISSON},
                                  std::pair{Family::kFlexible, v1::FAMILY_FLEXIBLE},
                                  std::pair{Family::kNegativeBinomial, v1::FAMILY_NEGBIN},
                                  std::pair{Family::kBetaBinomial, v1::FAMILY_BETABINOMIAL}};
constexpr std::array kStatuses = {
    std::pair{EstimateStatus::kConverged, v1::ESTIMATE_STATUS_CONVERGED},
    std::pair{EstimateStatus::kProvisional, v1::ESTIMATE_STATUS_PROVISIONAL},
    std::pair{EstimateStatus::kInsufficientSamples, v1::ESTIMATE_STATUS_INSUFFICIENT_SAMPLES},
    std::pair{EstimateStatus::kNotConverged, v1::ESTIMATE_STATUS_NOT_CONVERGED}};

template <typename Core, typename Wire, size_t kSize>
Wire ToWire(const std::array<std::pair<Core, Wire>, kSize>& table, Core value) {
  for (const auto& [core, wire] : table) {
    if (core == value) return wire;
  }
  return Wire{};
}

template <typename Core, typename Wire, size_t kSize>
absl::StatusOr<Core> ToCore(const std::array<std::pair<Core, Wire>, kSize>& table, Wire value,
                            absl::string_view field) {
  for (const auto& [core, wire] : table) {
    if (wire == value) return core;
  }
  return absl::InvalidArgumentError(
      absl::StrCat("\"", field, "\" is ", value, ", which this version does not know."));
}

// Reads an optional array of `length` numbers. One that is absent leaves `vector` empty.
absl::Status ReadOptional(const v1::Array& array, absl::string_view field, int64_t length,
                          Eigen::VectorXd& vector) {
  if (array.shape().empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(vector, VectorFromProto(array, field));
  if (vector.size() == length) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("\"", field, "\" has ", vector.size(), " numbers, not ", length, "."));
}

// Estimates of the first release have warnings alone.
std::vector<Finding> FindingsOf(const v1::Estimate& message) {
  std::vector<Finding> findings;
  for (const v1::Finding& found : message.findings()) {
    Finding& finding =
        findings.emplace_back(Finding{.code = found.code(), .text = "", .column = found.column()});
    if (found.has_component()) finding.component = found.component();
    finding.text = std::string(absl::StripPrefix(found.message(), finding.Message()));
    for (const v1::SampleRange& range : found.samples())
      finding.samples.push_back({range.begin(), range.end()});
  }
  for (int i = message.findings_size(); i < message.warnings_size(); ++i) {
    findings.push_back({.code = "uncoded", .text = message.warnings(i)});
  }
  return findings;
}

v1::NoiseShape NoiseShapeToProto(const NoiseShape& shape) {
  v1::NoiseShape message;
  message.set_skew(shape.skew);
  message.set_tail(shape.tail);
  message.set_left_power(shape.left_power);
  message.set_right_power(shape.right_power);
  if (!shape.fan) return message;
  v1::NoiseFan& fan = *message.mutable_fan();
  if (shape.fan->feature) fan.set_feature(*shape.fan->feature);
  fan.set_low(shape.fan->low);
  fan.set_middle(shape.fan->middle);
  fan.set_high(shape.fan->high);
  fan.set_unit(shape.fan->unit);
  fan.mutable_coefficients()->Assign(shape.fan->coefficients.begin(),
                                     shape.fan->coefficients.end());
  fan.set_least_sd(shape.fan->least_sd);
  fan.set_constant(shape.fan->constant);
  return message;
}

enum class Sign { kAny, kPositive };

absl::Status CheckNumbers(Sign sign,
                          std::initializer_list<std::pair<absl::string_view, double>> fields) {
  for (const auto& [field, value] : fields) {
    if (std::isfinite(value) && (sign == Sign::kAny || value > 0)) continue;
    return absl::InvalidArgumentError(absl::StrCat("\"", field, "\" is ", value,
                                                   ", but must be a finite number",
                                                   sign == Sign::kAny ? "." : " above 0."));
  }
  return absl::OkStatus();
}

absl::StatusOr<NoiseFan> NoiseFanFromProto(const v1::NoiseFan& message, Shape shape) {
  NoiseFan fan{.feature = std::nullopt,
               .low = message.low(),
               .middle = message.middle(),
               .high = message.high(),
               .unit = message.unit(),
               .least_sd = message.least_sd(),
               .constant = message.constant()};
  RETURN_IF_ERROR(CheckNumbers(
      Sign::kAny,
      {{"low", fan.low}, {"middle", fan.middle}, {"high", fan.high}, {"constant", fan.constant}}));
  RETURN_IF_ERROR(CheckNumbers(Sign::kPositive, {{"unit", fan.unit}, {"least_sd", fan.least_sd}}));
  if (fan.low > fan.middle || fan.middle > fan.high) {
    return absl::InvalidArgumentError(absl::StrCat("\"low\", \"middle\" and \"high\" are ", fan.low,
                                                   ", ", fan.middle, " and ", fan.high,
                                                   ", but must not fall."));
  }
  if (message.coefficients_size() != std::ssize(fan.coefficients)) {
    return absl::InvalidArgumentError(absl::StrCat("the fan's \"coefficients\" has ",
                                                   message.coefficients_size(), " numbers, not ",
                                                   fan.coefficients.size(), "."));
  }
  std::copy(message.coefficients().begin(), message.coefficients().end(), fan.coefficients.begin());
  for (const double value : fan.coefficients)
    RETURN_IF_ERROR(CheckNumbers(Sign::kAny, {{"coefficients", value}}));
  if (!message.has_feature()) return fan;
  if (!shape.is_vector() || message.feature() < 0 || message.feature() >= shape.size()) {
    return absl::InvalidArgumentError(
        absl::StrCat("\"feature\" is ", message.feature(), ", but ", ToString(shape),
                     " designs have no such feature, counting from 0."));
  }
  fan.feature = message.feature();
  return fan;
}

// Reads the dispersion and the noise's shape, where the message has them.
absl::Status ReadNoise(const v1::Component& message, Shape shape, Component& component) {
  if (message.has_dispersion()) {
    RETURN_IF_ERROR(CheckNumbers(Sign::kPositive, {{"dispersion", message.dispersion()}}));
    component.dispersion = message.dispersion();
  }
  if (!message.has_noise_shape()) return absl::OkStatus();
  const v1::NoiseShape& given = message.noise_shape();
  RETURN_IF_ERROR(CheckNumbers(Sign::kAny, {{"skew", given.skew()}, {"tail", given.tail()}}));
  RETURN_IF_ERROR(CheckNumbers(
      Sign::kPositive, {{"left_power", given.left_power()}, {"right_power", given.right_power()}}));
  component.noise_shape = {.skew = given.skew(),
                           .tail = given.tail(),
                           .left_power = given.left_power(),
                           .right_power = given.right_power()};
  if (given.has_fan()) {
    ASSIGN_OR_RETURN(component.noise_shape->fan, NoiseFanFromProto(given.fan(), shape));
  }
  return absl::OkStatus();
}

v1::Component ComponentToProto(const Component& component) {
  v1::Component message;
  message.set_id(component.id);
  message.set_weight(component.weight);
  message.set_rank(component.rank());
  message.set_intercept(component.intercept);
  if (component.noise_sd) message.set_noise_sd(*component.noise_sd);
  if (component.relative_error) message.set_relative_error(*component.relative_error);
  for (const double value : component.Spectrum()) message.add_spectrum(value);
  *message.mutable_left() = MatrixToProto(component.left);
  *message.mutable_right() = MatrixToProto(component.right);
  if (const std::vector<double>& errors = component.standard_errors; !errors.empty()) {
    *message.mutable_standard_errors() =
        VectorToProto(Eigen::VectorXd::Map(errors.data(), std::ssize(errors)));
  }
  if (component.intercept_standard_error) {
    message.set_intercept_standard_error(*component.intercept_standard_error);
  }
  message.mutable_gate()->Assign(component.gate.begin(), component.gate.end());
  message.set_prediction_error(component.prediction_error);
  message.set_gate_intercept(component.gate_intercept);
  if (component.row_variances.size() > 0) {
    *message.mutable_row_variances() = VectorToProto(component.row_variances);
    *message.mutable_col_variances() = VectorToProto(component.col_variances);
  }
  if (component.covariance.size() > 0)
    *message.mutable_covariance() = MatrixToProto(component.covariance);
  if (component.dispersion) message.set_dispersion(*component.dispersion);
  if (component.noise_shape)
    *message.mutable_noise_shape() = NoiseShapeToProto(*component.noise_shape);
  return message;
}

absl::StatusOr<Component> ComponentFromProto(const v1::Component& message, Shape shape) {
  Component component;
  component.id = message.id();
  component.weight = message.weight();
  component.intercept = message.intercept();
  if (message.has_noise_sd()) component.noise_sd = message.noise_sd();
  if (message.has_relative_error()) component.relative_error = message.relative_error();
  ASSIGN_OR_RETURN(component.left, MatrixFromProto(message.left(), "left"));
  ASSIGN_OR_RETURN(component.right, MatrixFromProto(message.right(), "right"));
  if (component.left.rows() != shape.rows || component.right.rows() != shape.cols ||
      component.left.cols() != component.right.cols()) {
    return absl::InvalidArgumentError(absl::StrCat("the factors of component ", message.id(),
                                                   " do not make a ", ToString(shape), " matrix."));
  }
  if (message.has_standard_errors()) {
    ASSIGN_OR_RETURN(const Eigen::VectorXd errors,
                     VectorFromProto(message.standard_errors(), "standard_errors"));
    component.standard_errors.assign(errors.begin(), errors.end());
  }
  if (message.has_intercept_standard_error()) {
    component.intercept_standard_error = message.intercept_standard_error();
  }
  component.gate.assign(message.gate().begin(), message.gate().end());
  component.prediction_error = message.prediction_error();
  component.gate_intercept = message.gate_intercept();
  if (message.has_row_variances() && message.has_col_variances()) {
    RETURN_IF_ERROR(ReadOptional(message.row_variances(), "row_variances", shape.rows,
                                 component.row_variances));
    RETURN_IF_ERROR(ReadOptional(message.col_variances(), "col_variances", shape.cols,
                                 component.col_variances));
  }
  if (message.has_covariance()) {
    ASSIGN_OR_RETURN(component.covariance, MatrixFromProto(message.covariance(), "covariance"));
    if (component.covariance.rows() != shape.size() + 1 ||
        component.covariance.cols() != shape.size() + 1) {
      return absl::InvalidArgumentError(absl::StrCat("the covariance of component ", message.id(),
                                                     " does not suit ", ToString(shape),
                                                     " designs."));
    }
  }
  if (const absl::Status read = ReadNoise(message, shape, component); !read.ok()) {
    return absl::InvalidArgumentError(
        absl::StrCat("the noise of component ", message.id(), ": ", read.message()));
  }
  return component;
}

}  // namespace

v1::Method ToProto(Method method) { return ToWire(kMethods, method); }
v1::OutlierMode ToProto(OutlierMode mode) { return ToWire(kOutlierModes, mode); }

v1::Family ToProto(std::optional<Family> family) {
  return family ? ToWire(kFamilies, *family) : v1::FAMILY_AUTO;
}

void AddFinding(const Finding& finding, v1::Estimate& message) {
  v1::Finding& added = *message.add_findings();
  added.set_code(finding.code);
  added.set_message(finding.Message());
  if (finding.component) added.set_component(*finding.component);
  added.set_column(finding.column);
  for (const SampleRange& range : finding.samples) {
    v1::SampleRange& samples = *added.add_samples();
    samples.set_begin(range.begin);
    samples.set_end(range.end);
  }
  message.add_warnings(added.message());
}

absl::StatusOr<FitOptions> FromProto(const v1::ModelOptions& message) {
  FitOptions options;
  if (message.method() != v1::METHOD_UNSPECIFIED) {
    ASSIGN_OR_RETURN(options.method, ToCore(kMethods, message.method(), "method"));
  }
  if (message.has_components()) options.components = message.components();
  options.rank.assign(message.rank().begin(), message.rank().end());
  if (message.has_intercept()) options.intercept = message.intercept();
  if (message.outliers() != v1::OUTLIER_MODE_UNSPECIFIED) {
    ASSIGN_OR_RETURN(options.outliers, ToCore(kOutlierModes, message.outliers(), "outliers"));
  }
  if (message.has_ridge()) options.ridge = message.ridge();
  if (message.has_seed()) options.seed = message.seed();
  if (message.has_threads()) options.threads = message.threads();
  if (message.has_joint_rank()) options.joint_rank = message.joint_rank();
  options.component_weights.assign(message.component_weights().begin(),
                                   message.component_weights().end());
  options.split_samples = message.split_samples();
  if (message.has_max_iterations()) options.max_iterations = message.max_iterations();
  if (message.family() != v1::FAMILY_UNSPECIFIED && message.family() != v1::FAMILY_AUTO) {
    ASSIGN_OR_RETURN(options.family, ToCore(kFamilies, message.family(), "family"));
  }
  return options;
}

v1::ModelOptions Overlay(v1::ModelOptions defaults, const v1::ModelOptions& overrides) {
  if (!overrides.rank().empty()) defaults.clear_rank();
  if (!overrides.component_weights().empty()) defaults.clear_component_weights();
  defaults.MergeFrom(overrides);
  return defaults;
}

v1::Estimate ToProto(const Estimate& estimate) {
  v1::Estimate message;
  message.set_status(ToWire(kStatuses, estimate.status));
  message.set_method(ToProto(estimate.method));
  *message.mutable_shape() = ToProto(estimate.mixture.shape);
  for (const Component& component : estimate.mixture.components) {
    *message.add_components() = ComponentToProto(component);
  }
  message.set_outlier_fraction(estimate.mixture.outliers.weight);
  message.set_outlier_center(estimate.mixture.outliers.center);
  message.set_outlier_scale(estimate.mixture.outliers.scale);
  message.set_samples_used(estimate.samples_used);
  if (estimate.log_likelihood) message.set_log_likelihood(*estimate.log_likelihood);
  if (estimate.bic) message.set_bic(*estimate.bic);
  message.set_ridge(estimate.ridge);
  if (estimate.samples_needed) message.set_samples_needed(*estimate.samples_needed);
  for (const SelectionRow& row : estimate.selection) {
    v1::SelectionRow& added = *message.add_selection();
    added.set_components(row.components);
    added.mutable_ranks()->Assign(row.ranks.begin(), row.ranks.end());
    added.set_log_likelihood(row.log_likelihood);
    added.set_bic(row.bic);
    added.set_sample_count(row.sample_count);
    added.set_log_evidence(row.log_evidence);
    added.set_noise(row.noise);
  }
  message.mutable_loss_history()->Assign(estimate.loss_history.begin(),
                                         estimate.loss_history.end());
  for (const Finding& finding : estimate.findings) AddFinding(finding, message);
  // A program may have added warnings of its own.
  for (size_t i = estimate.findings.size(); i < estimate.warnings.size(); ++i) {
    AddFinding({.code = "uncoded", .text = estimate.warnings[i]}, message);
  }
  const Mixture& mixture = estimate.mixture;
  message.set_family(ToProto(mixture.family));
  if (mixture.degrees_of_freedom > 0) message.set_degrees_of_freedom(mixture.degrees_of_freedom);
  if (estimate.log_evidence) message.set_log_evidence(*estimate.log_evidence);
  if (mixture.row_counts.size() > 0) {
    *message.mutable_row_counts() = VectorToProto(mixture.row_counts);
    *message.mutable_col_counts() = VectorToProto(mixture.col_counts);
  }
  return message;
}

absl::StatusOr<Estimate> FromProto(const v1::Estimate& message) {
  Estimate estimate;
  ASSIGN_OR_RETURN(estimate.status, ToCore(kStatuses, message.status(), "status"));
  ASSIGN_OR_RETURN(estimate.method, ToCore(kMethods, message.method(), "method"));
  Mixture& mixture = estimate.mixture;
  mixture.shape = FromProto(message.shape());
  for (const v1::Component& component : message.components()) {
    ASSIGN_OR_RETURN(mixture.components.emplace_back(),
                     ComponentFromProto(component, mixture.shape));
  }
  mixture.outliers = {.weight = message.outlier_fraction(),
                      .center = message.outlier_center(),
                      .scale = message.outlier_scale()};
  estimate.samples_used = message.samples_used();
  if (message.has_log_likelihood()) estimate.log_likelihood = message.log_likelihood();
  if (message.has_bic()) estimate.bic = message.bic();
  estimate.ridge = message.ridge();
  if (message.has_samples_needed()) estimate.samples_needed = message.samples_needed();
  for (const v1::SelectionRow& row : message.selection()) {
    estimate.selection.push_back({.components = row.components(),
                                  .ranks = {row.ranks().begin(), row.ranks().end()},
                                  .log_likelihood = row.log_likelihood(),
                                  .bic = row.bic(),
                                  .sample_count = row.sample_count(),
                                  .log_evidence = row.log_evidence(),
                                  .noise = row.noise()});
  }
  estimate.loss_history.assign(message.loss_history().begin(), message.loss_history().end());
  estimate.SetFindings(FindingsOf(message));
  if (message.family() != v1::FAMILY_UNSPECIFIED) {
    ASSIGN_OR_RETURN(mixture.family, ToCore(kFamilies, message.family(), "family"));
  }
  mixture.degrees_of_freedom = message.degrees_of_freedom();
  if (message.has_log_evidence()) estimate.log_evidence = message.log_evidence();
  RETURN_IF_ERROR(
      ReadOptional(message.row_counts(), "row_counts", mixture.shape.rows, mixture.row_counts));
  RETURN_IF_ERROR(
      ReadOptional(message.col_counts(), "col_counts", mixture.shape.cols, mixture.col_counts));
  return estimate;
}

absl::Status ApplyView(v1::EstimateView view, v1::Estimate* message) {
  if (!v1::EstimateView_IsValid(view)) {
    return absl::InvalidArgumentError(
        absl::StrCat("\"view\" is ", view, ", which this version does not know."));
  }
  for (v1::Component& component : *message->mutable_components()) {
    if (view == v1::ESTIMATE_VIEW_DENSE) {
      ASSIGN_OR_RETURN(const Component factors,
                       ComponentFromProto(component, FromProto(message->shape())));
      *component.mutable_matrix() = MatrixToProto(factors.Dense());
    } else if (view == v1::ESTIMATE_VIEW_SUMMARY) {
      component.clear_left();
      component.clear_right();
      component.clear_standard_errors();
      component.clear_row_variances();
      component.clear_col_variances();
      component.clear_covariance();
    }
  }
  if (view == v1::ESTIMATE_VIEW_SUMMARY) {
    message->clear_row_counts();
    message->clear_col_counts();
    message->clear_row_names();
    message->clear_col_names();
  }
  return absl::OkStatus();
}

}  // namespace mixsense
