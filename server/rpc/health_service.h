#ifndef SERVER_RPC_HEALTH_SERVICE_H_
#define SERVER_RPC_HEALTH_SERVICE_H_

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "absl/synchronization/mutex.h"
#include "grpc/health/v1/health.pb.h"
#include "server/rpc/call.h"
#include "server/rpc/probes.h"

namespace mixsense {

// grpc.health.v1.Health, for the server as a whole and for its one service. Thread-safe.
class HealthService {
 public:
  using Request = grpc::health::v1::HealthCheckRequest;
  using Response = grpc::health::v1::HealthCheckResponse;

  explicit HealthService(const Probes& probes) : probes_(probes) {}

  absl::Status Check(Call& call, const Request& request) const;
  void Watch(const std::shared_ptr<Call>& call, const Request& request);
  // Tells each watcher its status, if that has changed.
  void Announce();

 private:
  struct Watcher {
    bool known = false;  // Whether there is such a service.
    bool writing = false;
    std::optional<Response::ServingStatus> sent;
  };

  const Probes& probes_;
  absl::Mutex mutex_;
  std::map<std::shared_ptr<Call>, Watcher> watchers_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_HEALTH_SERVICE_H_
