// A dataset's settings are the fields of v1::Dataset that a user gives. Here they are checked.
#ifndef SERVER_DATASETS_SETTINGS_H_
#define SERVER_DATASETS_SETTINGS_H_

#include <google/protobuf/field_mask.pb.h>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/model/family.h"
#include "core/samples/design.h"
#include "core/solver/options.h"
#include "mixsense/v1/dataset.pb.h"
#include "server/store/selection.h"

namespace mixsense {

// The settings of a new dataset, with defaults filled in and output-only fields dropped.
absl::StatusOr<v1::Dataset> NewSettings(absl::string_view id, const v1::Dataset& request);

// `settings` with the fields of `changes` that the mask names; without a mask, those that are set.
absl::StatusOr<v1::Dataset> ChangedSettings(v1::Dataset settings, const v1::Dataset& changes,
                                            const google::protobuf::FieldMask& mask);

// The design in the headers of the dataset's files. A named dataset's has the shape 0 x 0.
absl::StatusOr<Design> StoredDesign(const v1::Dataset& settings);

// `options`, provided that they suit the dataset, with its feature names.
absl::StatusOr<FitOptions> CheckedOptions(const v1::ModelOptions& options,
                                          const v1::Dataset& settings);

// Gaussian, unless the options name another.
Family FamilyOf(const v1::ModelOptions& options);
// For stored samples, which the error names by their numbers in the dataset.
absl::Status CheckResponses(Family family, const Samples& samples, const Selection& stored);

absl::Status CheckRequestId(absl::string_view request_id);

}  // namespace mixsense

#endif  // SERVER_DATASETS_SETTINGS_H_
