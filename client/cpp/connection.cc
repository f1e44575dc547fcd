#include "client/cpp/connection.h"

#include <arpa/inet.h>
#include <grpc/grpc.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>
#include <netdb.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <mutex>
#include <random>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/grpc_status.h"
#include "proto/names.h"

namespace mixsense {
namespace {

// Enough for a server that a script started a moment ago, and short for a person who mistyped.
constexpr absl::Duration kFirstContactTimeout = absl::Seconds(1);
constexpr absl::Duration kFirstPause = absl::Milliseconds(50);
constexpr absl::Duration kLongestPause = absl::Seconds(1);
constexpr int kConnectTimeoutMs = 5'000;
// The time between pings, and for an answer. They find a peer that vanished under a quiet watch.
constexpr int kKeepaliveMs = 10'000;
// gRPC would wait two minutes for a name server.
constexpr int kLookUpTimeoutMs = 4'000;

bool UsesTls(const ClientOptions& options) {
  return options.tls || !options.tls_ca.empty() || !options.tls_cert.empty();
}

absl::StatusOr<std::string> HostOf(const std::string& server) {
  const size_t colon = server.rfind(':');
  int port = 0;
  if (colon == 0 || colon == std::string::npos ||
      !absl::SimpleAtoi(server.substr(colon + 1), &port) || port < 1 || port > 65535 ||
      server.find('/') != std::string::npos) {
    return absl::InvalidArgumentError(absl::StrCat(
        Quoted(server), " is not a server's address. Write HOST:PORT, such as 127.0.0.1:50051."));
  }
  return server.substr(0, colon);
}

bool IsLoopback(const std::string& host) {
  in_addr address = {};
  return host == "localhost" || host == "[::1]" ||
         (inet_pton(AF_INET, host.c_str(), &address) == 1 && host.starts_with("127."));
}

// Whether anything accepts a TCP connection there, which gRPC tells only in words.
bool AnythingListens(const std::string& server) {
  const size_t colon = server.rfind(':');
  const std::string host = absl::StrReplaceAll(server.substr(0, colon), {{"[", ""}, {"]", ""}});
  addrinfo hints = {};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (getaddrinfo(host.c_str(), server.c_str() + colon + 1, &hints, &found) != 0) return false;
  bool listens = false;
  for (const addrinfo* entry = found; entry != nullptr && !listens; entry = entry->ai_next) {
    const int probe = socket(entry->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const timeval timeout = absl::ToTimeval(kFirstContactTimeout);
    setsockopt(probe, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout));
    listens = connect(probe, entry->ai_addr, entry->ai_addrlen) == 0;
    close(probe);
  }
  freeaddrinfo(found);
  return listens;
}

absl::StatusOr<std::string> ReadPem(const std::string& path) {
  if (path.empty()) return "";
  std::string text;
  std::getline(std::ifstream(path), text, '\0');
  if (absl::StrContains(text, "-----BEGIN")) return text;
  return absl::InvalidArgumentError(
      absl::StrCat(Quoted(path), " cannot be read, or is no certificate or key in PEM form."));
}

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> Credentials(
    const ClientOptions& options) {
  if (options.tls_cert.empty() != options.tls_key.empty()) {
    return absl::InvalidArgumentError("a client certificate and its key go together. Give both.");
  }
  if (!UsesTls(options)) return grpc::InsecureChannelCredentials();
  grpc::SslCredentialsOptions tls;
  ASSIGN_OR_RETURN(tls.pem_root_certs, ReadPem(options.tls_ca));
  ASSIGN_OR_RETURN(tls.pem_cert_chain, ReadPem(options.tls_cert));
  ASSIGN_OR_RETURN(tls.pem_private_key, ReadPem(options.tls_key));
  return grpc::SslCredentials(tls);
}

}  // namespace

Connection::Connection(ClientOptions options, std::shared_ptr<grpc::Channel> channel)
    : options_(std::move(options)), channel_(std::move(channel)), stub_(channel_) {}

absl::StatusOr<std::shared_ptr<Connection>> Connection::Open(ClientOptions options) {
  ASSIGN_OR_RETURN(const std::string host, HostOf(options.server));
  if (!std::all_of(options.token.begin(), options.token.end(), absl::ascii_isgraph)) {
    return absl::InvalidArgumentError("the token must be one word of printable ASCII characters.");
  }
  if (!options.token.empty() && !UsesTls(options) && !IsLoopback(host) && !options.insecure) {
    return absl::InvalidArgumentError(
        absl::StrCat("the token would travel to ", options.server,
                     " unencrypted. Give --tls or --tls-ca, or else --insecure."));
  }
  ASSIGN_OR_RETURN(const auto credentials, Credentials(options));
  // Shutting gRPC down waits up to 10 s for a poller that a full socket started, so it stays up.
  static std::once_flag started;
  std::call_once(started, grpc_init);
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(-1);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, absl::ToInt64Milliseconds(kLongestPause));
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, kConnectTimeoutMs);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepaliveMs);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kKeepaliveMs);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS,
                   absl::ToInt64Milliseconds(kLongestPause));
  arguments.SetInt(GRPC_ARG_DNS_ARES_QUERY_TIMEOUT_MS, kLookUpTimeoutMs);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);  // Retry does that, and keeps no copies.
  if (IsLoopback(host)) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  auto channel = grpc::CreateCustomChannel("dns:///" + options.server, credentials, arguments);
  return std::make_shared<Connection>(std::move(options), std::move(channel));
}

std::unique_ptr<grpc::ClientContext> Connection::NewContext() const {
  auto context = std::make_unique<grpc::ClientContext>();
  if (!options_.token.empty()) context->AddMetadata("authorization", "Bearer " + options_.token);
  return context;
}

absl::Status Connection::Retry(const std::function<grpc::Status(bool&)>& attempt, bool forever) {
  absl::Time since = absl::InfiniteFuture();  // When the present run of failures began.
  absl::Duration pause = kFirstPause;
  bool announced = false;
  for (std::minstd_rand jitter(absl::GetCurrentTimeNanos()); !IsCancelled();) {
    bool progressed = false;
    const absl::Time start = absl::Now();
    const grpc::Status ending = attempt(progressed);
    const absl::Status status =
        IsCut(ending) ? absl::UnavailableError(ending.error_message()) : FromGrpc(ending);
    if (!absl::IsUnavailable(status)) {
      reached_ = true;
      return status;
    }
    if (IsCancelled()) break;
    const bool connected = channel_->GetState(false) == GRPC_CHANNEL_READY;
    if (progressed || connected) reached_ = true;
    if (!reached_ && absl::Now() - start > kFirstContactTimeout) return Explain(status, false);
    if (progressed || since == absl::InfiniteFuture()) {
      since = absl::Now();
      pause = kFirstPause;
      announced = false;
    }
    const absl::Duration timeout = !reached_ ? kFirstContactTimeout
                                   : forever ? absl::InfiniteDuration()
                                             : options_.retry_timeout;
    if (absl::Now() - since >= timeout) {
      return Explain(status, !reached_ && AnythingListens(options_.server));
    }
    // A proxy cuts every quiet watch in time, which is no news.
    const bool routine = forever && connected && IsCut(ending);
    if (reached_ && !routine && options_.on_retry && !std::exchange(announced, true)) {
      options_.on_retry(Explain(status, false));
    }
    // While a name has no address, gRPC would ask for it ever more rarely.
    if (!connected && pause == kLongestPause) {
      grpc::experimental::ChannelResetConnectionBackoff(channel_.get());
    }
    absl::SleepFor(pause * std::uniform_real_distribution(0.5, 1.0)(jitter));
    pause = std::min(2 * pause, kLongestPause);
  }
  return absl::CancelledError("interrupted.");
}

absl::Status Connection::Explain(const absl::Status& status, bool answered) const {
  if (channel_->GetState(false) == GRPC_CHANNEL_READY) return status;  // The server's own words.
  const std::string message(status.message());
  const size_t colon = message.rfind(": ");
  const std::string cause = colon == std::string::npos ? message : message.substr(colon + 2);
  if (reached_) {
    return absl::UnavailableError(
        absl::StrCat("the connection to ", options_.server, " was lost (", cause, ")."));
  }
  const char* advice =
      !answered           ? "Start mixsense-server, or give its address with --server."
      : UsesTls(options_) ? "Check that it uses TLS, that --tls-ca signed its certificate for this "
                            "host name, and whether it needs --tls-cert and --tls-key."
                          : "If it uses TLS, give --tls or --tls-ca.";
  return absl::UnavailableError(
      absl::StrCat(answered ? "cannot talk to the server at " : "no server answers at ",
                   options_.server, " (", cause, "). ", advice));
}

}  // namespace mixsense
