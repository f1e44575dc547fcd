// gRPC tells nothing of a request until all of it has come. The kernel, though, counts the bytes of
// each connection, and what is beyond the requests already handed over is in gRPC's buffers.
#ifndef SERVER_RPC_PEERS_H_
#define SERVER_RPC_PEERS_H_

#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"

namespace mixsense {

// One connection. Thread-safe.
class Peer {
 public:
  explicit Peer(int socket) : socket_(socket) {}

  // The bytes of its unfinished requests. It errs on the low side.
  int64_t Backlog();
  // Says that gRPC has handed over or dropped a request of at most this size.
  void Settle(int64_t bytes);

 private:
  const int socket_;
  absl::Mutex mutex_;
  int64_t settled_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time looked_ ABSL_GUARDED_BY(mutex_) = absl::Now();
};

// Thread-safe.
class Peers {
 public:
  // Forgets the connection that had this descriptor before.
  void Add(int socket);
  // By gRPC's name for it, such as "ipv4:127.0.0.1:40000". An unknown one never has a backlog.
  std::shared_ptr<Peer> Find(const std::string& name) const;

 private:
  mutable absl::Mutex mutex_;
  std::map<std::string, std::shared_ptr<Peer>> by_address_ ABSL_GUARDED_BY(mutex_);
  std::map<int, std::pair<std::string, std::shared_ptr<Peer>>> by_socket_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_RPC_PEERS_H_
