#ifndef SERVER_RPC_GRPC_CALL_H_
#define SERVER_RPC_GRPC_CALL_H_

#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/server_callback.h>

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "server/rpc/call.h"

namespace mixsense {

// A Call on gRPC's callback API. It keeps itself alive until gRPC is done with it.
class GrpcCall : public Call, public grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer> {
 public:
  static std::shared_ptr<GrpcCall> Create();

  void Read(std::function<void(std::shared_ptr<RawRequest>)> on_read) override;
  void Write(const Message& message, std::function<void()> on_written) override;
  void Reply(const Message& message) override;
  void Finish(const absl::Status& status) override;
  void OnEnd(std::function<void()> on_end) override;

  // How it ended, if it has.
  std::optional<absl::StatusCode> code() const;

 private:
  using Reactor = grpc::ServerBidiReactor<grpc::ByteBuffer, grpc::ByteBuffer>;

  GrpcCall() = default;

  void OnReadDone(bool ok) override;
  void OnWriteDone(bool ok) override;
  void OnCancel() override;
  void OnDone() override;

  mutable absl::Mutex mutex_;
  std::shared_ptr<GrpcCall> self_ ABSL_GUARDED_BY(mutex_);
  std::optional<absl::StatusCode> code_ ABSL_GUARDED_BY(mutex_);
  grpc::ByteBuffer incoming_ ABSL_GUARDED_BY(mutex_);
  grpc::ByteBuffer outgoing_ ABSL_GUARDED_BY(mutex_);
  std::function<void(std::shared_ptr<RawRequest>)> on_read_ ABSL_GUARDED_BY(mutex_);
  std::function<void()> on_written_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::function<void()>> on_end_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_GRPC_CALL_H_
