// The channel behind a Client, and the rule for trying again. Not part of the library's interface.
#ifndef CLIENT_CPP_CONNECTION_H_
#define CLIENT_CPP_CONNECTION_H_

#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include <atomic>
#include <memory>

#include "absl/status/statusor.h"
#include "client/cpp/client_options.h"
#include "mixsense/v1/service.grpc.pb.h"

namespace mixsense {

// Thread-safe.
class Connection {
 public:
  static absl::StatusOr<std::shared_ptr<Connection>> Open(ClientOptions options);
  Connection(ClientOptions options, std::shared_ptr<grpc::Channel> channel);

  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }
  v1::Mixsense::Stub& stub() { return stub_; }
  // For one attempt at one call.
  std::unique_ptr<grpc::ClientContext> NewContext() const;
  bool IsCancelled() const { return options_.cancelled != nullptr && options_.cancelled->load(); }

  // Repeats `attempt`, with growing pauses, while it returns UNAVAILABLE or is cut (see
  // grpc_status.h). An attempt that gets somewhere before it fails sets `progressed`, which starts
  // the timeout anew. An error of its own must come from ToGrpc.
  absl::Status Retry(const std::function<grpc::Status(bool& progressed)>& attempt,
                     bool forever = false);

 private:
  // `answered` says that something listens at an address where no call has yet got through.
  absl::Status Explain(const absl::Status& status, bool answered) const;

  const ClientOptions options_;
  const std::shared_ptr<grpc::Channel> channel_;
  v1::Mixsense::Stub stub_;
  std::atomic<bool> reached_ = false;  // Whether a server has ever answered.
};

}  // namespace mixsense

#endif  // CLIENT_CPP_CONNECTION_H_
