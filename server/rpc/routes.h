// Each method of the service: who may call it, and how it is served.
#ifndef SERVER_RPC_ROUTES_H_
#define SERVER_RPC_ROUTES_H_

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "server/rpc/access.h"
#include "server/rpc/call.h"

namespace mixsense {

struct Backend;

// Calls that may wait for room for their batch; gRPC buffers the start of each. More are turned
// away.
inline constexpr int kMostWaitingBatches = 128;

// Which limit a call counts against, and what a shutdown does to it.
enum class CallKind {
  kUnary,     // Gets time to finish.
  kTransfer,  // A stream of samples, in or out. Ended at once, like a wait.
  kWait,
};

struct Route {
  std::string method;  // "Ingest"
  Role role;
  CallKind kind;
  std::function<void(const Backend&, std::shared_ptr<Call>)> serve;
};

std::vector<Route> Routes();

}  // namespace mixsense

#endif  // SERVER_RPC_ROUTES_H_
