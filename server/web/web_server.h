#ifndef SERVER_WEB_WEB_SERVER_H_
#define SERVER_WEB_WEB_SERVER_H_

#include <memory>

#include "absl/status/statusor.h"
#include "server/jobs/worker_pool.h"
#include "server/rpc/probes.h"
#include "server/web/http_server.h"
#include "server/web/pages.h"

namespace mixsense {

struct WebOptions {
  Address address;
  int max_waiting = 0;  // Requests that wait for a newer estimate.
  absl::Duration slow_call_time;
};

// The read-only HTTP service. It asks for the same credentials as gRPC, on every path but /healthz
// and /readyz.
class WebServer {
 public:
  // Listens at once. Fails if the port is taken.
  static absl::StatusOr<std::unique_ptr<WebServer>> Start(Engine& engine, const Secrets& secrets,
                                                          const Probes& probes,
                                                          const Metrics& metrics,
                                                          const WebOptions& options);
  // Only once the engine has stopped, whose threads may still call back.
  ~WebServer() { Stop(); }

  int port() const { return port_; }
  // Returns once no request is being served.
  void Stop();

 private:
  using Exchange = std::shared_ptr<HttpExchange>;

  WebServer(Engine& engine, const Secrets& secrets, const Probes& probes, const Metrics& metrics)
      : engine_(engine), secrets_(secrets), probes_(probes), metrics_(metrics) {}

  absl::StatusOr<Scope> Authorise(const HttpRequest& request) const;
  // Each of these returns at once. After an error, the caller answers.
  absl::Status Serve(const Exchange& exchange);
  absl::Status ServeEstimate(const Exchange& exchange, const PageRequest& request);
  void Answer(const Exchange& exchange, const PageRequest& request);

  Engine& engine_;
  const Secrets& secrets_;
  const Probes& probes_;
  const Metrics& metrics_;
  bool local_only_ = false;
  int port_ = 0;
  std::unique_ptr<HttpServer> http_;
  // Apart, so that lists and metrics never queue behind large estimates.
  WorkerPool listers_{2};
  WorkerPool estimate_readers_{4};
};

}  // namespace mixsense

#endif  // SERVER_WEB_WEB_SERVER_H_
