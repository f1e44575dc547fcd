#include "server/rpc/grpc_call.h"

#include <google/protobuf/message.h>
#include <grpcpp/impl/codegen/proto_utils.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/grpc_status.h"

namespace mixsense {
namespace {

using Traits = grpc::SerializationTraits<google::protobuf::Message>;

class BufferedRequest : public RawRequest {
 public:
  explicit BufferedRequest(grpc::ByteBuffer& buffer) { buffer_.Swap(&buffer); }

  int64_t bytes() const override { return static_cast<int64_t>(buffer_.Length()); }

  absl::Status ParseInto(google::protobuf::Message& message) override {
    if (Traits::Deserialize(&buffer_, &message).ok()) return absl::OkStatus();
    return absl::InvalidArgumentError(
        absl::StrCat("the request is not a valid ", message.GetTypeName(), "."));
  }

 private:
  grpc::ByteBuffer buffer_;
};

// Handlers keep their replies far below the 2 GiB at which this could fail.
grpc::ByteBuffer Serialized(const google::protobuf::Message& message) {
  grpc::ByteBuffer buffer;
  bool owned = false;
  Traits::Serialize(message, &buffer, &owned);
  return buffer;
}

}  // namespace

std::shared_ptr<GrpcCall> GrpcCall::Create() {
  std::shared_ptr<GrpcCall> call(new GrpcCall);
  const absl::MutexLock lock(&call->mutex_);
  call->self_ = call;
  return call;
}

// Operations start under the lock, so that none can follow the finish. gRPC never runs a reaction
// on the thread that starts its operation.

void GrpcCall::Read(std::function<void(std::shared_ptr<RawRequest>)> on_read) {
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  on_read_ = std::move(on_read);
  StartRead(&incoming_);
}

void GrpcCall::Write(const Message& message, std::function<void()> on_written) {
  grpc::ByteBuffer buffer = Serialized(message);
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  on_written_ = std::move(on_written);
  outgoing_.Swap(&buffer);
  StartWrite(&outgoing_);
}

void GrpcCall::Reply(const Message& message) {
  grpc::ByteBuffer buffer = Serialized(message);
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  code_ = absl::StatusCode::kOk;
  outgoing_.Swap(&buffer);
  StartWriteAndFinish(&outgoing_, {}, grpc::Status::OK);
}

void GrpcCall::Finish(const absl::Status& status) {
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  code_ = status.code();
  Reactor::Finish(ToGrpc(status));
}

void GrpcCall::OnEnd(std::function<void()> on_end) {
  {
    const absl::MutexLock lock(&mutex_);
    if (self_) return on_end_.push_back(std::move(on_end));
  }
  on_end();
}

std::optional<absl::StatusCode> GrpcCall::code() const {
  const absl::MutexLock lock(&mutex_);
  return code_;
}

void GrpcCall::OnReadDone(bool ok) {
  mutex_.Lock();
  const auto on_read = std::exchange(on_read_, nullptr);
  const std::shared_ptr<RawRequest> request =
      ok ? std::make_shared<BufferedRequest>(incoming_) : nullptr;
  const bool ended = code_.has_value();
  mutex_.Unlock();
  if (!ended) on_read(request);
}

void GrpcCall::OnWriteDone(bool ok) {
  mutex_.Lock();
  const auto on_written = std::exchange(on_written_, nullptr);
  outgoing_.Clear();
  const bool ended = code_.has_value();
  mutex_.Unlock();
  if (!ok) return OnCancel();
  if (!ended) on_written();
}

void GrpcCall::OnCancel() { Finish(absl::CancelledError("the client went away.")); }

void GrpcCall::OnDone() {
  mutex_.Lock();
  const std::shared_ptr<GrpcCall> self = std::exchange(self_, nullptr);
  const std::vector<std::function<void()>> on_end = std::exchange(on_end_, {});
  mutex_.Unlock();
  for (const std::function<void()>& callback : on_end) callback();
}

}  // namespace mixsense
