#ifndef SERVER_RPC_GRPC_CALL_H_
#define SERVER_RPC_GRPC_CALL_H_

#include <grpcpp/generic/async_generic_service.h>

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "server/rpc/call.h"
#include "server/rpc/peers.h"

namespace mixsense {

// A Call on gRPC's generic, asynchronous API. It keeps itself alive until gRPC is done with it.
class GrpcCall : public Call {
 public:
  struct Arrival {
    std::shared_ptr<GrpcCall> call;
    std::string path;  // "/mixsense.v1.Mixsense/Ingest"
    std::string authorization;
  };
  // Where calls come from. It outlives them.
  struct Source {
    grpc::AsyncGenericService service;
    std::unique_ptr<grpc::ServerCompletionQueue> queue;
    Peers peers;
    std::function<void(const Arrival&)> on_arrival;
  };
  // A reply that the client has not taken yet.
  struct Unsent {
    int64_t bytes = 0;
    absl::Time since;
  };

  // Asks for the next call. Each that arrives asks for another.
  static void Await(Source& source);
  // To be called with each event of the source's queue.
  static void Dispatch(void* tag, bool ok);

  void Read(OnRead on_read) override;
  void Write(const Message& message, std::function<void()> on_written) override;
  void Reply(const Message& message) override;
  void Finish(const absl::Status& status) override;
  void OnEnd(std::function<void()> on_end) override;
  bool ended() const override;
  const Scope& scope() const override { return scope_; }
  Peer& peer() const override { return *peer_; }

  // Before any handler has the call.
  void set_scope(Scope scope) { scope_ = std::move(scope); }
  // Unlike Finish, it drops a reply that is on its way.
  void Abort(const absl::Status& status);
  Unsent unsent() const;
  // The code that the client saw. Only once OnEnd's callbacks run.
  absl::StatusCode code() const;

 private:
  struct Tag {
    GrpcCall* call;
    void (GrpcCall::*on_event)(bool ok);
  };
  // A server cannot stop while one of these exists, and handlers may keep a Call for long.
  struct Wire {
    grpc::GenericServerContext context;
    grpc::GenericServerAsyncReaderWriter stream{&context};
  };

  explicit GrpcCall(Source& source) : source_(source) {}

  void OnArrival(bool ok);
  void OnReadDone(bool ok);
  void OnWriteDone(bool ok);
  void OnFinishDone(bool /*ok*/) {}
  void OnClosed(bool ok);
  // After each event. The last one releases the call.
  void CountEvent();

  Source& source_;
  Tag arrival_{this, &GrpcCall::OnArrival};
  Tag read_{this, &GrpcCall::OnReadDone};
  Tag write_{this, &GrpcCall::OnWriteDone};
  Tag finish_{this, &GrpcCall::OnFinishDone};
  Tag closed_{this, &GrpcCall::OnClosed};
  Scope scope_;
  std::shared_ptr<Peer> peer_;

  mutable absl::Mutex mutex_;
  std::unique_ptr<Wire> wire_ ABSL_GUARDED_BY(mutex_) = std::make_unique<Wire>();
  std::shared_ptr<GrpcCall> self_ ABSL_GUARDED_BY(mutex_);
  int pending_events_ ABSL_GUARDED_BY(mutex_) = 2;  // The arrival and the closing.
  absl::Time start_ ABSL_GUARDED_BY(mutex_) = absl::InfiniteFuture();
  std::optional<absl::StatusCode> code_ ABSL_GUARDED_BY(mutex_);
  bool aborted_ ABSL_GUARDED_BY(mutex_) = false;
  // Whether a request has been read, and no other asked for.
  bool caught_up_ ABSL_GUARDED_BY(mutex_) = false;
  grpc::ByteBuffer incoming_ ABSL_GUARDED_BY(mutex_);
  Unsent unsent_ ABSL_GUARDED_BY(mutex_);
  OnRead on_read_ ABSL_GUARDED_BY(mutex_);
  std::function<void()> on_written_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::function<void()>> on_end_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_GRPC_CALL_H_
