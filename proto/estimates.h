// Options and estimates as messages, and back.
#ifndef PROTO_ESTIMATES_H_
#define PROTO_ESTIMATES_H_

#include <optional>

#include "absl/status/statusor.h"
#include "core/model/estimate.h"
#include "core/solver/options.h"
#include "mixsense/v1/estimate.pb.h"

namespace mixsense {

v1::Method ToProto(Method method);
v1::OutlierMode ToProto(OutlierMode mode);
v1::Family ToProto(std::optional<Family> family);

// Adds to `findings` and to `warnings`.
void AddFinding(const Finding& finding, v1::Estimate& message);

// Sets only the fields that differ from FitOptions' defaults.
// InvalidArgument for an unknown enum value. ValidateOptions checks the rest.
absl::StatusOr<FitOptions> FromProto(const v1::ModelOptions& message);
// `defaults`, with each field that `overrides` sets replaced.
v1::ModelOptions Overlay(v1::ModelOptions defaults, const v1::ModelOptions& overrides);

// In ESTIMATE_VIEW_FACTORS. The fields that only a server knows, such as the version, stay unset.
v1::Estimate ToProto(const Estimate& estimate);
// Needs the factors. InvalidArgument if they do not fit the shape.
absl::StatusOr<Estimate> FromProto(const v1::Estimate& message);
// Turns ESTIMATE_VIEW_FACTORS into `view`.
absl::Status ApplyView(v1::EstimateView view, v1::Estimate* message);

}  // namespace mixsense

#endif  // PROTO_ESTIMATES_H_
