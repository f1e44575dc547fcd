// absl::Status and grpc::Status, which number their codes alike.
#ifndef PROTO_GRPC_STATUS_H_
#define PROTO_GRPC_STATUS_H_

#include <grpcpp/support/status.h>

#include <string>

#include "absl/status/status.h"
#include "mixsense/v1/dataset.pb.h"

namespace mixsense {

// gRPC reports a stream that a proxy or a stopping server has cut under one of these codes.
inline bool MayBeACut(grpc::StatusCode code) {
  return code == grpc::INTERNAL || code == grpc::UNKNOWN || code == grpc::CANCELLED;
}

// An error of ours with such a code has details, a google.rpc.Status, by which a client knows it.
inline grpc::Status ToGrpc(const absl::Status& status) {
  const auto code = static_cast<grpc::StatusCode>(status.code());
  const std::string message(status.message());
  if (!MayBeACut(code)) return {code, message};
  v1::JobError details;  // The same on the wire.
  details.set_code(code);
  details.set_message(message);
  return {code, message, details.SerializeAsString()};
}

inline bool IsCut(const grpc::Status& status) {
  return MayBeACut(status.error_code()) && status.error_details().empty();
}

inline absl::Status FromGrpc(const grpc::Status& status) {
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

}  // namespace mixsense

#endif  // PROTO_GRPC_STATUS_H_
