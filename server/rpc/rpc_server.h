#ifndef SERVER_RPC_RPC_SERVER_H_
#define SERVER_RPC_RPC_SERVER_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "server/rpc/intake.h"
#include "server/rpc/listener.h"
#include "server/rpc/probes.h"
#include "server/rpc/secrets.h"

namespace mixsense {

class Engine;

struct RpcOptions {
  Address address;
  // Past one of these three, a new call gets Unavailable, and its client tries again.
  int max_calls = 0;
  int max_streams = 0;   // IngestStream and ReadSamples.
  int max_watchers = 0;  // WatchEstimates and WaitJob.
  // Past this, batches are not read until there is room. At least kMaxRequestBytes.
  int64_t max_bytes_in_flight = 0;
  // For a unary call's request to arrive, and for its reply to be taken. See TimeAllowed.
  absl::Duration slow_call_time;
  // Optional. Told of each call as it ends; it must not block.
  std::function<void(const std::string& method, absl::StatusCode, absl::Duration)> on_call_end;
  Intake::OnChange on_intake_change;  // Optional.
};

// The gRPC server, with health and reflection.
class RpcServer {
 public:
  // Listens at once, but calls get Unavailable unless the probes say that the server is serving.
  // Fails if the port is taken.
  static absl::StatusOr<std::unique_ptr<RpcServer>> Start(Engine& engine, const Secrets& secrets,
                                                          Probes& probes, RpcOptions options);
  // Only once the engine has stopped, whose threads may still call back.
  virtual ~RpcServer() = default;

  virtual int port() const = 0;
  // Ends streams and waits, gives other calls a few seconds to finish, and returns once no handler
  // is running.
  virtual void Stop() = 0;
};

}  // namespace mixsense

#endif  // SERVER_RPC_RPC_SERVER_H_
