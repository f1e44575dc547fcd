#include "server/web/web_server.h"

#include <httplib.h>

#include <atomic>
#include <thread>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "core/samples/threads.h"
#include "core/status/macros.h"
#include "server/web/pages.h"

namespace mixsense {
namespace {

constexpr int kWebThreads = 8;
// A silent connection holds a thread, and delays a shutdown, for this long.
constexpr time_t kSilenceSeconds = 2;

int HttpStatus(absl::StatusCode code) {
  switch (code) {
    case absl::StatusCode::kInvalidArgument:
      return 400;
    case absl::StatusCode::kUnauthenticated:
      return 401;
    case absl::StatusCode::kPermissionDenied:
      return 403;
    case absl::StatusCode::kNotFound:
      return 404;
    case absl::StatusCode::kUnimplemented:
      return 405;
    case absl::StatusCode::kFailedPrecondition:
      return 409;
    case absl::StatusCode::kUnavailable:
      return 503;
    default:
      return 500;
  }
}

// A browser cannot send a bearer token, so it gives the token as the password, with any user name.
std::string AsBearer(const std::string& authorization) {
  constexpr absl::string_view kBasic = "Basic ";
  std::string pair;
  if (!absl::StartsWithIgnoreCase(authorization, kBasic) ||
      !absl::Base64Unescape(authorization.substr(kBasic.size()), &pair)) {
    return authorization;
  }
  return "Bearer " + pair.substr(pair.find(':') + 1);
}

// Whether a Host header is "localhost" or an address, as opposed to a name that DNS could rebind.
bool NamesNoDomain(const std::string& host) {
  const std::string name = host.substr(0, host.rfind(':'));
  return name == "localhost" || absl::StartsWith(name, "[") ||
         name.find_first_not_of("0123456789.") == std::string::npos;
}

bool SetUpTls(const TlsTexts& tls, SSL_CTX& context) {
  SSL_CTX_set_min_proto_version(&context, TLS1_2_VERSION);
  const auto chain = CertificatesIn(tls.certificate);
  SSL_CTX_use_certificate(&context, chain.front().get());
  for (size_t i = 1; i < chain.size(); ++i) SSL_CTX_add1_chain_cert(&context, chain[i].get());
  for (const auto& authority : CertificatesIn(tls.client_ca)) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(&context), authority.get());
  }
  if (!tls.client_ca.empty()) {
    // A wrong certificate ends the handshake. None at all is enough for the health paths.
    SSL_CTX_set_verify(&context, SSL_VERIFY_PEER, nullptr);
    constexpr unsigned char kSessions[] = "mixsense";  // Without it, resuming a session fails.
    SSL_CTX_set_session_id_context(&context, kSessions, sizeof(kSessions));
  }
  return SSL_CTX_use_PrivateKey(&context, PrivateKeyIn(tls.key).get()) == 1;
}

class HttpServer : public WebServer {
 public:
  HttpServer(Engine& engine, const Metrics& metrics, WebOptions options)
      : engine_(engine), metrics_(metrics), options_(std::move(options)) {}

  ~HttpServer() override {
    if (!thread_.joinable()) return;
    // httplib ignores a stop that comes before its loop has begun.
    while (!server_->is_running() && !ended_) std::this_thread::yield();
    server_->stop();
    thread_.join();
  }

  absl::Status Listen() {
    ASSIGN_OR_RETURN(const bool loopback, IsLoopback(options_.host));
    local_only_ = loopback && !options_.access.has_tokens() && options_.tls.certificate.empty();
    server_ = options_.tls.certificate.empty()
                  ? std::make_unique<httplib::Server>()
                  : std::make_unique<httplib::SSLServer>(
                        [&](SSL_CTX& context) { return SetUpTls(options_.tls, context); });
    server_->new_task_queue = [] { return new httplib::ThreadPool(kWebThreads); };
    server_->set_keep_alive_max_count(1);
    server_->set_keep_alive_timeout(kSilenceSeconds);
    server_->set_read_timeout(kSilenceSeconds);
    server_->set_write_timeout(kSilenceSeconds);
    // The default, SO_REUSEPORT, would let a second server share the port.
    server_->set_socket_options([](socket_t socket) {
      const int on = 1;
      setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
    });
    // Before routing, so that no request's body is ever read.
    server_->set_pre_routing_handler([this](const auto& request, auto& response) {
      WithThreads(1, [&] { Respond(request, response); });
      return httplib::Server::HandlerResponse::Handled;
    });
    port_ = options_.port == 0 ? server_->bind_to_any_port(options_.host) : options_.port;
    if (port_ < 0 || (options_.port != 0 && !server_->bind_to_port(options_.host, port_))) {
      return absl::FailedPreconditionError(absl::StrCat(
          "cannot serve HTTP on port ", options_.port, " of ", options_.host,
          ". Another program may be using it: stop that, or give another --http-listen."));
    }
    thread_ = std::thread([this] {
      server_->listen_after_bind();
      ended_ = true;
    });
    return absl::OkStatus();
  }

  int port() const override { return port_; }
  void SetReady(bool ready) override { ready_ = ready; }

 private:
  absl::Status Authorise(const httplib::Request& request) const {
    if (!options_.tls.client_ca.empty() && SSL_get0_peer_certificate(request.ssl) == nullptr) {
      return absl::PermissionDeniedError("this server needs a client certificate.");
    }
    // Else any web page could read a local server, by pointing its own domain at this machine.
    if (local_only_ && !NamesNoDomain(request.get_header_value("Host"))) {
      return absl::PermissionDeniedError(
          "without tokens or TLS, this server answers only as localhost or by its address.");
    }
    return options_.access.Check(AsBearer(request.get_header_value("Authorization")),
                                 Role::kReadOnly);
  }

  absl::StatusOr<Page> Answer(const httplib::Request& request) const {
    if (request.method != "GET" && request.method != "HEAD") {
      return absl::UnimplementedError("HTTP only reads. Use GET, or gRPC to make changes.");
    }
    const Page fine{"text/plain", "ok\n", ""};
    if (request.path == "/healthz") return fine;
    if (request.path != "/readyz") RETURN_IF_ERROR(Authorise(request));
    if (!ready_) return absl::UnavailableError("the server is starting or stopping.");
    if (request.path == "/readyz") return fine;
    return GetPage(engine_, metrics_, request.path, request.get_header_value("If-None-Match"));
  }

  void Respond(const httplib::Request& request, httplib::Response& response) const {
    const absl::StatusOr<Page> answer = Answer(request);
    const Page& page = answer.ok() ? *answer : ErrorPage(answer.status());
    response.status = !answer.ok() ? HttpStatus(answer.status().code()) : page.body ? 200 : 304;
    if (page.body) response.set_content(*page.body, page.content_type);
    if (!page.etag.empty()) response.set_header("ETag", page.etag);
    if (response.status == 401) response.set_header("WWW-Authenticate", "Basic realm=\"mixsense\"");
    if (response.status == 405) response.set_header("Allow", "GET, HEAD");
    response.set_header("Cache-Control", "private, no-cache");
    response.set_header("X-Content-Type-Options", "nosniff");
  }

  Engine& engine_;
  const Metrics& metrics_;
  const WebOptions options_;
  bool local_only_ = false;
  int port_ = 0;
  std::atomic<bool> ready_ = false;
  std::atomic<bool> ended_ = false;
  std::unique_ptr<httplib::Server> server_;
  std::thread thread_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<WebServer>> WebServer::Start(Engine& engine, const Metrics& metrics,
                                                            WebOptions options) {
  auto server = std::make_unique<HttpServer>(engine, metrics, std::move(options));
  RETURN_IF_ERROR(server->Listen());
  return server;
}

}  // namespace mixsense
