#ifndef SERVER_RPC_WIRE_REQUEST_H_
#define SERVER_RPC_WIRE_REQUEST_H_

#include <grpcpp/support/byte_buffer.h>

#include "server/rpc/call.h"

namespace mixsense {

absl::Status RequestTooLarge();

// A request in gRPC's buffer. It checks the size and inflates by itself: gRPC would inflate a
// request whole before it looks at the size, and would not tell the server of its refusal.
class WireRequest : public RawRequest {
 public:
  // Takes the buffer's contents.
  explicit WireRequest(grpc::ByteBuffer& buffer);

  int64_t bytes() const override { return bytes_; }
  absl::Status ParseInto(google::protobuf::Message& message) override;

 private:
  grpc::ByteBuffer buffer_;
  bool compressed_ = false;
  int64_t bytes_ = 0;
};

}  // namespace mixsense

#endif  // SERVER_RPC_WIRE_REQUEST_H_
