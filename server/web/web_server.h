#ifndef SERVER_WEB_WEB_SERVER_H_
#define SERVER_WEB_WEB_SERVER_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/rpc/access.h"
#include "server/web/metrics.h"

namespace mixsense {

struct WebOptions {
  std::string host;
  int port = 0;
  TlsTexts tls;
  Access access;
};

// The read-only HTTP server. It asks for the same credentials as gRPC, on every path but /healthz
// and /readyz.
class WebServer {
 public:
  // Listens at once, and is alive but not ready. Fails if the port is taken.
  static absl::StatusOr<std::unique_ptr<WebServer>> Start(Engine& engine, const Metrics& metrics,
                                                          WebOptions options);
  // Returns once no request is being served.
  virtual ~WebServer() = default;

  virtual int port() const = 0;
  virtual void SetReady(bool ready) = 0;
};

}  // namespace mixsense

#endif  // SERVER_WEB_WEB_SERVER_H_
