#include "server/rpc/grpc_call.h"

#include <google/protobuf/message.h>
#include <grpc/grpc.h>

#include <algorithm>
#include <utility>

#include "absl/time/clock.h"
#include "proto/grpc_status.h"
#include "proto/names.h"
#include "server/rpc/wire_request.h"

namespace mixsense {
namespace {

// Handlers keep their replies far below the 2 GiB at which this could fail.
grpc::ByteBuffer Serialized(const google::protobuf::Message& message) {
  grpc::Slice slice(message.ByteSizeLong());
  message.SerializeWithCachedSizesToArray(const_cast<uint8_t*>(slice.begin()));
  return {&slice, 1};
}

// A client cancels a call at its deadline. The server's copy of that deadline falls a little later,
// since the timeout travels, and is rounded up by as much as 1%.
absl::StatusCode CodeOfCancellation(absl::Time start, absl::Time deadline) {
  const absl::Time now = absl::Now();
  const absl::Duration lasted = now - std::min(start, now);
  return deadline - now <= absl::Milliseconds(20) + lasted / 50
             ? absl::StatusCode::kDeadlineExceeded
             : absl::StatusCode::kCancelled;
}

}  // namespace

void GrpcCall::Await(Source& source) {
  const std::shared_ptr<GrpcCall> call(new GrpcCall(source));
  const absl::MutexLock lock(&call->mutex_);
  call->self_ = call;
  Wire& wire = *call->wire_;
  wire.context.AsyncNotifyWhenDone(&call->closed_);
  source.service.RequestCall(&wire.context, &wire.stream, source.queue.get(), source.queue.get(),
                             &call->arrival_);
}

void GrpcCall::Dispatch(void* tag, bool ok) {
  const auto [call, on_event] = *static_cast<Tag*>(tag);
  (call->*on_event)(ok);
  call->CountEvent();
}

// Operations start under the lock, so that none can follow the end.

void GrpcCall::Read(OnRead on_read) {
  const absl::MutexLock lock(&mutex_);
  caught_up_ = false;
  if (code_) return;
  on_read_ = std::move(on_read);
  ++pending_events_;
  wire_->stream.Read(&incoming_, &read_);
}

void GrpcCall::Write(const Message& message, std::function<void()> on_written) {
  const grpc::ByteBuffer buffer = Serialized(message);
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  on_written_ = std::move(on_written);
  unsent_ = {static_cast<int64_t>(buffer.Length()), absl::Now()};
  ++pending_events_;
  wire_->stream.Write(buffer, &write_);
}

void GrpcCall::Reply(const Message& message) {
  const grpc::ByteBuffer buffer = Serialized(message);
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  code_ = absl::StatusCode::kOk;
  unsent_ = {static_cast<int64_t>(buffer.Length()), absl::Now()};
  ++pending_events_;
  wire_->stream.WriteAndFinish(buffer, {}, grpc::Status::OK, &finish_);
}

void GrpcCall::Finish(const absl::Status& status) {
  const absl::MutexLock lock(&mutex_);
  if (code_) return;
  code_ = status.code();
  ++pending_events_;
  wire_->stream.Finish(ToGrpc(status), &finish_);
}

void GrpcCall::Abort(const absl::Status& status) {
  const absl::MutexLock lock(&mutex_);
  if (!wire_ || std::exchange(aborted_, true)) return;
  code_ = status.code();
  unsent_ = {};
  grpc_call_cancel_with_status(wire_->context.c_call(), static_cast<grpc_status_code>(*code_),
                               std::string(status.message()).c_str(), nullptr);
}

void GrpcCall::OnEnd(std::function<void()> on_end) {
  {
    const absl::MutexLock lock(&mutex_);
    if (self_) return on_end_.push_back(std::move(on_end));
  }
  on_end();
}

bool GrpcCall::ended() const {
  const absl::MutexLock lock(&mutex_);
  return code_.has_value();
}

GrpcCall::Unsent GrpcCall::unsent() const {
  const absl::MutexLock lock(&mutex_);
  return unsent_;
}

absl::StatusCode GrpcCall::code() const {
  const absl::MutexLock lock(&mutex_);
  return *code_;
}

void GrpcCall::OnArrival(bool ok) {
  mutex_.Lock();
  if (!ok) {  // The server has stopped, and no closing will follow.
    --pending_events_;
    return mutex_.Unlock();
  }
  start_ = absl::Now();
  const grpc::GenericServerContext& context = wire_->context;
  Arrival arrival{self_, context.method(), ""};
  mutex_.Unlock();
  Await(source_);
  const auto header = context.client_metadata().find("authorization");
  if (header != context.client_metadata().end()) {
    arrival.authorization.assign(header->second.data(), header->second.size());
  }
  peer_ = source_.peers.Find(context.peer());
  source_.on_arrival(arrival);
}

void GrpcCall::OnReadDone(bool ok) {
  mutex_.Lock();
  const OnRead on_read = std::exchange(on_read_, nullptr);
  if (ok) peer_->Settle(static_cast<int64_t>(incoming_.Length()));
  caught_up_ = ok;
  const std::shared_ptr<RawRequest> request =
      ok ? std::make_shared<WireRequest>(incoming_) : nullptr;
  const bool ended = code_.has_value();
  mutex_.Unlock();
  if (!ended) on_read(request);
}

void GrpcCall::OnWriteDone(bool ok) {
  mutex_.Lock();
  const auto on_written = std::exchange(on_written_, nullptr);
  unsent_ = {};
  const bool ended = code_.has_value();
  mutex_.Unlock();
  if (ok && !ended) on_written();
}

void GrpcCall::OnClosed(bool /*ok*/) {
  const absl::MutexLock lock(&mutex_);
  // Whatever a handler said last, the client has not heard it.
  if (!code_ || (wire_->context.IsCancelled() && !aborted_)) {
    code_ = CodeOfCancellation(start_, absl::FromChrono(wire_->context.deadline()));
  }
}

void GrpcCall::CountEvent() {
  mutex_.Lock();
  if (--pending_events_ > 0) return mutex_.Unlock();
  const std::shared_ptr<GrpcCall> self = std::exchange(self_, nullptr);
  const std::unique_ptr<Wire> wire = std::exchange(wire_, nullptr);
  const std::vector<std::function<void()>> on_end = std::exchange(on_end_, {});
  if (peer_ && !caught_up_) peer_->Settle(kMaxRequestBytes);
  unsent_ = {};
  mutex_.Unlock();
  for (const std::function<void()>& callback : on_end) callback();
}

}  // namespace mixsense
