// Arrays and designs as messages, and back. What is read from a message is checked first: a
// malformed one gives InvalidArgument, naming the field.
#ifndef PROTO_ARRAYS_H_
#define PROTO_ARRAYS_H_

#include <Eigen/Core>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/samples/design.h"
#include "mixsense/v1/samples.pb.h"

namespace mixsense {

v1::Shape ToProto(Shape shape);
Shape FromProto(const v1::Shape& shape);

v1::ScalarType ToProto(ScalarType type);
// Empty for a type that no design has.
std::optional<ScalarType> FromProto(v1::ScalarType type);

v1::DesignKind ToProto(DesignKind kind);
absl::StatusOr<Design> DesignFromProto(v1::DesignKind kind, const v1::Shape& shape);

v1::Array MatrixToProto(const Eigen::MatrixXd& matrix);
v1::Array VectorToProto(const Eigen::VectorXd& vector);
absl::StatusOr<Eigen::MatrixXd> MatrixFromProto(const v1::Array& array, absl::string_view field);
absl::StatusOr<Eigen::VectorXd> VectorFromProto(const v1::Array& array, absl::string_view field);

// Gives `array` this type and shape, and returns its bytes for the caller to fill. It reuses the
// memory that `array` has. A string's buffer is aligned for any scalar.
char* Resize(v1::ScalarType type, const std::vector<int64_t>& shape, v1::Array* array);

// Checks that the array has a known type, and as many bytes as its shape says.
absl::Status CheckArray(const v1::Array& array, absl::string_view field);
// Also checks its type and its number of axes.
absl::Status CheckArray(const v1::Array& array, v1::ScalarType type, int axes,
                        absl::string_view field);

// "(61, 64, 64)"
std::string ShapeText(const v1::Array& array);

}  // namespace mixsense

#endif  // PROTO_ARRAYS_H_
