// Each method that the server has: who may call it, and how it is served.
#ifndef SERVER_RPC_ROUTES_H_
#define SERVER_RPC_ROUTES_H_

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "server/rpc/access.h"
#include "server/rpc/call.h"

namespace mixsense {

struct Backend;

// Which limit a call counts against. At a shutdown only unary calls get time to finish.
enum class CallKind {
  kUnary,
  kTransfer,  // A stream of samples, in or out.
  kWait,
  kStandard,  // gRPC's health and reflection, which are served whatever the server's state.
};

struct Route {
  std::optional<Role> role;  // None needs no token.
  CallKind kind;
  std::function<void(const Backend&, const std::shared_ptr<Call>&)> serve;
};

// By path, such as "/mixsense.v1.Mixsense/Ingest".
std::map<std::string, Route> Routes();

}  // namespace mixsense

#endif  // SERVER_RPC_ROUTES_H_
