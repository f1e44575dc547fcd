// Arrays and samples as messages, and back. What is read from a message is checked first: a
// malformed one gives InvalidArgument, naming the field.
#ifndef PROTO_ARRAYS_H_
#define PROTO_ARRAYS_H_

#include <Eigen/Core>
#include <memory>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/samples/samples.h"
#include "mixsense/v1/samples.pb.h"

namespace mixsense {

v1::Shape ToProto(Shape shape);
Shape FromProto(const v1::Shape& shape);

v1::DesignKind ToProto(DesignKind kind);
absl::StatusOr<Design> DesignFromProto(v1::DesignKind kind, const v1::Shape& shape);

v1::Array MatrixToProto(const Eigen::MatrixXd& matrix);
v1::Array VectorToProto(const Eigen::VectorXd& vector);
absl::StatusOr<Eigen::MatrixXd> MatrixFromProto(const v1::Array& array, absl::string_view field);
absl::StatusOr<Eigen::VectorXd> VectorFromProto(const v1::Array& array, absl::string_view field);

// Overwrites `batch` with a copy of the block, reusing the memory that `batch` already has.
void ToProto(const Design& design, const SampleBlock& block, v1::Batch* batch);

// A view of the batch's own bytes, as one block; `owner` may keep the batch alive. It checks types
// and shapes against the dataset's design, but not the values: see ValidateSamples. There is at
// least one sample. Responses may be absent.
absl::StatusOr<Samples> ViewBatch(const v1::Batch& batch, const Design& design,
                                  std::shared_ptr<const void> owner = nullptr);

}  // namespace mixsense

#endif  // PROTO_ARRAYS_H_
