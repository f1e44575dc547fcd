#include "server/rpc/rpc_server.h"

#include <grpc/grpc.h>
#include <grpc/support/log.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/grpcpp.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/impl/codegen/server_callback_handlers.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/support/server_interceptor.h>

#include <algorithm>
#include <deque>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/log/log.h"
#include "server/rpc/grpc_call.h"
#include "server/rpc/routes.h"
#include "server/rpc/stream_handlers.h"

namespace mixsense {
namespace {

constexpr char kServiceName[] = "mixsense.v1.Mixsense";

// Writers mostly wait for a sync, and as many as wait together share it.
constexpr int kWriterThreads = 16;
constexpr int kReaderThreads = 8;
// Only reflection runs on gRPC's synchronous threads, which have no bound by default.
constexpr int kReflectionThreads = 8;
// What a client may send on a call before the server reads it. gRPC would let this grow without
// bound; fixed, it still carries 50 MB/s over a round trip of 40 ms.
constexpr int kStreamWindowBytes = 2 << 20;
// For gRPC's connections, and for replies to slow readers.
constexpr int64_t kTransportBytes = 128 << 20;

constexpr absl::Duration kDrainTime = absl::Seconds(3);
constexpr absl::Duration kGoodbyeTime = absl::Milliseconds(50);
// The server's own pings find peers that vanished, and free what their calls hold.
constexpr int kKeepAliveMilliseconds = 60'000;

absl::string_view Authorization(const grpc::ServerContextBase& context) {
  const auto found = context.client_metadata().find("authorization");
  if (found == context.client_metadata().end()) return "";
  return {found->second.data(), found->second.size()};
}

// Reflection is served by gRPC itself, where the only way to refuse a call is to cancel it.
class ReflectionGuard : public grpc::experimental::Interceptor {
 public:
  ReflectionGuard(const Access& access, grpc::ServerContextBase& context)
      : access_(access), context_(context) {}

  void Intercept(grpc::experimental::InterceptorBatchMethods* methods) override {
    if (methods->QueryInterceptionHookPoint(
            grpc::experimental::InterceptionHookPoints::POST_RECV_INITIAL_METADATA) &&
        !access_.Check(Authorization(context_), Role::kReadOnly).ok()) {
      // TryCancel would run the interceptors again.
      grpc_call_cancel_with_status(context_.c_call(), GRPC_STATUS_UNAUTHENTICATED,
                                   "reflection needs a token.", nullptr);
    }
    methods->Proceed();
  }

 private:
  const Access& access_;
  grpc::ServerContextBase& context_;
};

class ReflectionGuards : public grpc::experimental::ServerInterceptorFactoryInterface {
 public:
  explicit ReflectionGuards(const Access& access) : access_(access) {}

  grpc::experimental::Interceptor* CreateServerInterceptor(
      grpc::experimental::ServerRpcInfo* info) override {
    if (info->method() == nullptr || !absl::StartsWith(info->method(), "/grpc.reflection.")) {
      return nullptr;
    }
    return new ReflectionGuard(access_, *info->server_context());
  }

 private:
  const Access& access_;
};

std::shared_ptr<grpc::ServerCredentials> Credentials(const TlsTexts& tls) {
  if (tls.certificate.empty()) return grpc::InsecureServerCredentials();
  // A CA alone would not make gRPC ask for a certificate.
  grpc::SslServerCredentialsOptions options(
      tls.client_ca.empty() ? GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE
                            : GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  options.pem_root_certs = tls.client_ca;
  options.pem_key_cert_pairs.push_back({tls.key, tls.certificate});
  return grpc::SslServerCredentials(options);
}

void SendLibraryLogsToOurs() {
  gpr_set_log_function([](gpr_log_func_args* entry) { LogWarning("gRPC: ", entry->message); });
  google::protobuf::SetLogHandler(
      [](google::protobuf::LogLevel, const char*, int, const std::string& message) {
        LogWarning("protobuf: ", message);
      });
}

class GrpcServer : public RpcServer, private grpc::Service {
 public:
  GrpcServer(Engine& engine, RpcOptions options)
      : options_(std::move(options)),
        budget_(options_.max_bytes_in_flight),
        backend_{engine, budget_, writers_, readers_, small_ingests_} {
    // As generated code does, but with every method a stream of raw bytes.
    for (const Route& route : routes_) {
      const std::string& path =
          paths_.emplace_back(absl::StrCat("/", kServiceName, "/", route.method));
      AddMethod(new grpc::internal::RpcServiceMethod(
          path.c_str(), grpc::internal::RpcMethod::BIDI_STREAMING, nullptr));
      MarkMethodRawCallback(
          std::ssize(paths_) - 1,
          new grpc::internal::CallbackBidiHandler<grpc::ByteBuffer, grpc::ByteBuffer>(
              [this, &route](grpc::CallbackServerContext* context) {
                return Begin(route, *context);
              }));
    }
  }

  ~GrpcServer() override {
    if (server_) {
      server_->GetHealthCheckService()->Shutdown();
      for (const std::shared_ptr<GrpcCall>& call : StopAdmitting()) call->Finish(Stopping());
      // gRPC alone would also wait for idle clients to answer its goodbye.
      mutex_.LockWhenWithTimeout(absl::Condition(this, &GrpcServer::Drained), kDrainTime);
      mutex_.Unlock();
      server_->Shutdown(absl::ToChronoTime(absl::Now() + kGoodbyeTime));
    }
    readers_.Stop();
    writers_.Stop();
  }

  absl::Status Listen() {
    grpc::EnableDefaultHealthCheckService(true);
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    builder.AddListeningPort(options_.address, Credentials(options_.tls), &port_);
    builder.RegisterService(this);
    builder.SetMaxReceiveMessageSize(kMaxRequestBytes);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kStreamWindowBytes);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_FRAME_SIZE, kStreamWindowBytes);
    // gRPC takes in a whole request before it looks at the size. Past this quota it resets calls,
    // so that even a request of gigabytes cannot exhaust memory.
    const int64_t unread =
        (int64_t{options_.max_streams} + kMostWaitingBatches) * kStreamWindowBytes;
    builder.SetResourceQuota(grpc::ResourceQuota("mixsense")
                                 .SetMaxThreads(kReflectionThreads)
                                 .Resize(options_.max_bytes_in_flight + unread + kTransportBytes));
    // gRPC inflates a compressed request whole before it looks at the size.
    builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);
    builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepAliveMilliseconds);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES,
                               0);  // Clients may ping at any rate.
    if (options_.access.has_tokens()) {
      std::vector<std::unique_ptr<grpc::experimental::ServerInterceptorFactoryInterface>> guards;
      guards.push_back(std::make_unique<ReflectionGuards>(options_.access));
      builder.experimental().SetInterceptorCreators(std::move(guards));
    }
    server_ = builder.BuildAndStart();
    if (!server_ || port_ == 0) {
      return absl::FailedPreconditionError(
          absl::StrCat("cannot listen on ", options_.address,
                       ". Another program may be using the port: stop it, or give another address "
                       "to --listen."));
    }
    SetHealth(false);
    return absl::OkStatus();
  }

  int port() const override { return port_; }

  void SetReady() override {
    mutex_.Lock();
    refusal_ = absl::OkStatus();
    mutex_.Unlock();
    SetHealth(true);
  }

 private:
  static absl::Status Stopping() { return absl::UnavailableError("the server is stopping."); }

  void SetHealth(bool serving) {
    for (const char* service : {"", kServiceName}) {
      server_->GetHealthCheckService()->SetServingStatus(service, serving);
    }
  }

  // Returns the calls that would not end by themselves.
  std::set<std::shared_ptr<GrpcCall>> StopAdmitting() {
    const absl::MutexLock lock(&mutex_);
    refusal_ = Stopping();
    std::set<std::shared_ptr<GrpcCall>> lasting = open_[CallKind::kTransfer];
    lasting.insert(open_[CallKind::kWait].begin(), open_[CallKind::kWait].end());
    return lasting;
  }

  bool Drained() const ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::all_of(open_.begin(), open_.end(),
                       [](const auto& kind) { return kind.second.empty(); });
  }

  std::pair<int, absl::string_view> LimitOn(CallKind kind) const {
    if (kind == CallKind::kUnary) return {options_.max_calls, "calls (--max-calls)"};
    if (kind == CallKind::kTransfer) return {options_.max_streams, "streams (--max-streams)"};
    return {options_.max_watchers, "watchers (--max-watchers)"};
  }

  absl::Status Admit(const Route& route, const grpc::ServerContextBase& context,
                     const std::shared_ptr<GrpcCall>& call) {
    RETURN_IF_ERROR(options_.access.Check(Authorization(context), route.role));
    const absl::MutexLock lock(&mutex_);
    RETURN_IF_ERROR(refusal_);
    if (const auto [limit, what] = LimitOn(route.kind); std::ssize(open_[route.kind]) >= limit) {
      return absl::UnavailableError(
          absl::StrCat("the server is at its limit of ", limit, " ", what, ". Try again."));
    }
    open_[route.kind].insert(call);
    return absl::OkStatus();
  }

  GrpcCall* Begin(const Route& route, const grpc::ServerContextBase& context) {
    const std::shared_ptr<GrpcCall> call = GrpcCall::Create();
    call->OnEnd([this, &route, call, start = absl::Now()] {
      if (options_.on_call_end)
        options_.on_call_end(route.method, *call->code(), absl::Now() - start);
      const absl::MutexLock lock(&mutex_);
      open_[route.kind].erase(call);
    });
    const absl::Status admitted = Admit(route, context, call);
    admitted.ok() ? route.serve(backend_, call) : call->Finish(admitted);
    return call.get();
  }

  const RpcOptions options_;
  const std::vector<Route> routes_ = Routes();
  std::deque<std::string> paths_;  // gRPC keeps pointers to them.
  ByteBudget budget_;
  WorkerPool writers_{kWriterThreads};
  WorkerPool readers_{kReaderThreads};
  GroupCommit small_ingests_{writers_};
  const Backend backend_;

  absl::Mutex mutex_;
  absl::Status refusal_ ABSL_GUARDED_BY(mutex_) =
      absl::UnavailableError("the server is still opening its datasets.");
  std::map<CallKind, std::set<std::shared_ptr<GrpcCall>>> open_ ABSL_GUARDED_BY(mutex_);

  int port_ = 0;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<RpcServer>> RpcServer::Start(Engine& engine, RpcOptions options) {
  // Never balanced: gRPC's last shutdown would wait 10 seconds for one of its pollers.
  grpc_init();
  SendLibraryLogsToOurs();
  auto server = std::make_unique<GrpcServer>(engine, std::move(options));
  RETURN_IF_ERROR(server->Listen());
  return server;
}

}  // namespace mixsense
