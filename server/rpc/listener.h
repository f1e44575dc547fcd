// Listening sockets, for gRPC and HTTP alike. gRPC's own stop for good when descriptors run out.
#ifndef SERVER_RPC_LISTENER_H_
#define SERVER_RPC_LISTENER_H_

#include <poll.h>

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "server/jobs/worker_pool.h"

namespace mixsense {

struct Address {
  std::string host;  // An IPv6 address has no brackets here.
  int port = 0;
};

std::string ToString(const Address& address);

// True if all the addresses of `host` are this machine's loopback.
absl::StatusOr<bool> IsLoopback(const std::string& host);

// The descriptors that connections leave alone, so that the store can always open a file. HTTP
// leaves fewer, so that a probe still gets its answer when gRPC has to turn clients away.
inline constexpr int kSpareDescriptorsOfGrpc = 12;
inline constexpr int kSpareDescriptorsOfHttp = 6;

int DescriptorLimit();
// Whether a listener that leaves `spare` descriptors would take a connection now.
bool HasRoomForConnection(int spare);

class Listener {
 public:
  // Binds every address of the host; for port 0, to one that is free.
  static absl::StatusOr<std::unique_ptr<Listener>> Open(const Address& address);
  // Returns once `on_connection` is not running.
  ~Listener();

  int port() const { return port_; }
  // Gives `on_connection` each new socket, non-blocking and to own, always on the same thread.
  // Closes those that would take one of the last `spare` descriptors.
  void Start(int spare, std::function<void(int)> on_connection);

 private:
  Listener() = default;

  void AcceptNext();

  std::vector<pollfd> sockets_;
  int port_ = 0;
  int spare_ = 0;
  std::function<void(int)> on_connection_;
  absl::Time warned_ = absl::InfinitePast();
  std::atomic<bool> stopping_ = false;
  WorkerPool thread_{1};
};

}  // namespace mixsense

#endif  // SERVER_RPC_LISTENER_H_
