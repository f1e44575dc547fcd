#include "server/web/web_server.h"

#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/jobs/engine.h"

namespace mixsense {
namespace {

// How long a request for an estimate waits for a first one that is on its way.
constexpr absl::Duration kFirstEstimateTime = absl::Seconds(30);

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

void RespondWith(HttpExchange& exchange, absl::StatusOr<Page> answer) {
  HttpResponse response;
  response.status = !answer.ok() ? HttpStatus(answer.status().code()) : answer->body ? 200 : 304;
  Page page = answer.ok() ? *std::move(answer) : ErrorPage(answer.status());
  response.headers = {{"Cache-Control", "private, no-cache"},
                      {"X-Content-Type-Options", "nosniff"}};
  if (page.body) {
    response.headers["Content-Type"] = page.content_type;
    response.body = *std::move(page.body);
  }
  if (!page.etag.empty()) response.headers["ETag"] = page.etag;
  if (response.status == 401) response.headers["WWW-Authenticate"] = "Basic realm=\"mixsense\"";
  if (response.status == 405) response.headers["Allow"] = "GET, HEAD";
  exchange.Respond(std::move(response));
}

}  // namespace

absl::StatusOr<std::unique_ptr<WebServer>> WebServer::Start(Engine& engine, const Secrets& secrets,
                                                            const Probes& probes,
                                                            const Metrics& metrics,
                                                            const WebOptions& options) {
  ASSIGN_OR_RETURN(const bool loopback, IsLoopback(options.address.host));
  absl::StatusOr<std::unique_ptr<Listener>> listener = Listener::Open(options.address);
  if (!listener.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat(listener.status().message(), " Give another address to --http-listen."));
  }
  std::unique_ptr<WebServer> server(new WebServer(engine, secrets, probes, metrics));
  server->local_only_ = loopback && !secrets.access()->has_tokens() && !secrets.tls();
  server->port_ = (*listener)->port();
  const auto handler = [self = server.get()](const Exchange& exchange) {
    if (const absl::Status status = self->Serve(exchange); !status.ok()) {
      RespondWith(*exchange, status);
    }
  };
  server->http_ = HttpServer::Start(*std::move(listener), secrets,
                                    {options.max_waiting, options.slow_call_time, handler});
  return server;
}

void WebServer::Stop() {
  http_->Stop();
  listers_.Stop();
  estimate_readers_.Stop();
}

absl::StatusOr<Scope> WebServer::Authorise(const HttpRequest& request) const {
  const std::shared_ptr<const Tls> tls = secrets_.tls();
  if (tls && !tls->texts.client_ca.empty() && !request.has_certificate) {
    return absl::PermissionDeniedError("this server needs a client certificate.");
  }
  // Else any web page could read a local server, by pointing its own domain at this machine.
  if (local_only_ && !NamesNoDomain(request.Header("host"))) {
    return absl::PermissionDeniedError(
        "without tokens or TLS, this server answers only as localhost or by its address.");
  }
  return secrets_.access()->Check(AsBearer(request.Header("authorization")), Role::kReadOnly);
}

absl::Status WebServer::Serve(const Exchange& exchange) {
  const HttpRequest& http = exchange->request();
  if (http.method != "GET" && http.method != "HEAD") {
    return absl::UnimplementedError("HTTP only reads. Use GET, or gRPC to make changes.");
  }
  if (const std::string path = http.target.substr(0, http.target.find('?'));
      path == "/healthz" || path == "/readyz") {
    RETURN_IF_ERROR(path == "/healthz" ? probes_.Alive() : probes_.Ready());
    RespondWith(*exchange, Page{"text/plain", "ok\n", ""});
    return absl::OkStatus();
  }
  PageRequest request;
  ASSIGN_OR_RETURN(request.scope, Authorise(http));
  RETURN_IF_ERROR(probes_.Serving());
  ASSIGN_OR_RETURN(request.target, ParseTarget(http.target));
  request.known_etags = http.Header("if-none-match");
  if (request.target.is_of_dataset()) {
    RETURN_IF_ERROR(request.scope.Check(request.target.dataset_id));
  }
  if (request.target.is_of_estimate() && request.target.version == 0) {
    return ServeEstimate(exchange, request);
  }
  Answer(exchange, request);
  return absl::OkStatus();
}

absl::Status WebServer::ServeEstimate(const Exchange& exchange, const PageRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Dataset> dataset,
                   engine_.datasets().Find(DatasetName(request.target.dataset_id)));
  EstimateHistory& estimates = dataset->estimates();
  const bool asks_to_wait = request.target.wait > absl::ZeroDuration();
  if (!asks_to_wait && estimates.Latest()) {
    Answer(exchange, request);
    return absl::OkStatus();
  }
  const auto wake = [weak = std::weak_ptr(exchange)] {
    if (const Exchange waiting = weak.lock()) waiting->Wake();
  };
  const auto wake_for_news = [dataset, request, wake] {
    const std::shared_ptr<const Published> latest = dataset->estimates().Latest();
    if (dataset->estimates().closed() || (latest && IsNews(*dataset, *latest, request))) wake();
  };
  const int64_t subscription = estimates.Subscribe(wake_for_news);
  const auto answer = [this, exchange, dataset, request, subscription] {
    dataset->estimates().Unsubscribe(subscription);
    Answer(exchange, request);
  };
  if (!exchange->Wait(asks_to_wait ? request.target.wait : kFirstEstimateTime, answer)) {
    estimates.Unsubscribe(subscription);
    return absl::UnavailableError(
        "the server is at its limit of waiting requests (--max-watchers). Try again.");
  }
  asks_to_wait ? wake_for_news() : dataset->WhenReadable(wake);
  return absl::OkStatus();
}

void WebServer::Answer(const Exchange& exchange, const PageRequest& request) {
  const bool large =
      request.target.is_of_dataset() && request.target.kind != Target::Kind::kDataset;
  (large ? estimate_readers_ : listers_).Post([this, exchange, request] {
    if (exchange->ended()) return;
    const absl::Status serving = probes_.Serving();
    RespondWith(*exchange, serving.ok() ? GetPage(engine_, metrics_, request) : serving);
  });
}

}  // namespace mixsense
