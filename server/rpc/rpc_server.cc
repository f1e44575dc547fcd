#include "server/rpc/rpc_server.h"

#include <grpc/grpc.h>
#include <grpc/support/log.h>
#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/log/log.h"
#include "server/machine/cores.h"
#include "server/rpc/grpc_call.h"
#include "server/rpc/grpc_credentials.h"
#include "server/rpc/health_service.h"
#include "server/rpc/routes.h"
#include "server/rpc/stream_handlers.h"

namespace mixsense {
namespace {

// What a client may send on a call before the server reads it. gRPC would let this grow without
// bound; fixed, it still carries 50 MB/s over a round trip of 40 ms.
constexpr int kStreamWindowBytes = 2 << 20;
// For the requests of slow senders, beyond a window for each stream. As much again is for the
// replies to slow readers.
constexpr int64_t kSlowClientBytes = 256 << 20;
// For gRPC's connections, and for what arrives between two looks at the slow senders.
constexpr int64_t kTransportBytes = 256 << 20;
constexpr int kMostStandardCalls = 4096;
// So many calls can arrive before the first of them is taken up. More wait within gRPC.
constexpr int kAwaitedCalls = 64;

constexpr absl::Duration kRoundTime = absl::Milliseconds(100);
constexpr absl::Duration kDrainTime = absl::Seconds(3);
constexpr absl::Duration kGoodbyeTime = absl::Milliseconds(50);
// The server's own pings find peers that vanished, and free what their calls hold.
constexpr int kKeepAliveMilliseconds = 60'000;

void SendLibraryLogsToOurs() {
  gpr_set_log_function([](gpr_log_func_args* entry) { LogWarning("gRPC: ", entry->message); });
  google::protobuf::SetLogHandler(
      [](google::protobuf::LogLevel, const char*, int, const std::string& message) {
        LogWarning("protobuf: ", message);
      });
}

int64_t SlowClientBytes(const RpcOptions& options) {
  return kSlowClientBytes + int64_t{options.max_streams} * kStreamWindowBytes;
}

void SetTransportOptions(const RpcOptions& options, grpc::ServerBuilder& builder) {
  // WireRequest does these two.
  builder.SetMaxReceiveMessageSize(-1);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_PER_MESSAGE_DECOMPRESSION, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kStreamWindowBytes);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_FRAME_SIZE, kStreamWindowBytes);
  // The last resort, should Intake miss a sender: past this quota gRPC resets calls at random.
  builder.SetResourceQuota(
      grpc::ResourceQuota("mixsense")
          .Resize(options.max_bytes_in_flight + SlowClientBytes(options) + kTransportBytes));
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS,
                             static_cast<int>(absl::ToInt64Milliseconds(
                                 std::min(options.slow_call_time, absl::Hours(1)))));
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepAliveMilliseconds);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_PERMIT_WITHOUT_CALLS, 1);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);  // Clients may ping at any rate.
}

absl::StatusOr<std::unique_ptr<Listener>> OpenListener(const Address& address) {
  // As in gRPC itself, IPv4's wildcard takes in IPv6 where the machine has it.
  if (address.host == "0.0.0.0") {
    if (auto both = Listener::Open({"::", address.port}); both.ok()) return both;
  }
  auto listener = Listener::Open(address);
  if (listener.ok()) return listener;
  return absl::Status(listener.status().code(), absl::StrCat(listener.status().message(),
                                                             " Give another address to --listen."));
}

class GrpcServer : public RpcServer {
 public:
  GrpcServer(Engine& engine, const Secrets& secrets, Probes& probes, RpcOptions options,
             std::unique_ptr<Listener> listener)
      : options_(std::move(options)),
        secrets_(secrets),
        probes_(probes),
        backend_{engine,   intake_,  commits_,    health_, writers_,
                 readers_, editors_, predictors_, summers_},
        port_(listener->port()),
        listener_(std::move(listener)) {}

  ~GrpcServer() override { GrpcServer::Stop(); }

  void Stop() override {
    if (!listener_) return;
    probes_.SetPhase(Probes::Phase::kStopping);
    health_.Announce();
    for (const auto& [call, kind] : OpenCalls()) {
      if (kind != CallKind::kUnary) call->Finish(probes_.Serving());
    }
    // gRPC alone would also wait for idle clients to answer its goodbye.
    mutex_.LockWhenWithTimeout(absl::Condition(this, &GrpcServer::Drained), kDrainTime);
    mutex_.Unlock();
    listener_.reset();
    rounds_.Stop();
    if (server_) server_->Shutdown(absl::ToChronoTime(absl::Now() + kGoodbyeTime));
    source_.queue->Shutdown();
    network_.Stop();
    for (WorkerPool* pool : {&summers_, &predictors_, &editors_, &readers_, &writers_})
      pool->Stop();
    intake_.Stop();
  }

  absl::Status Serve() {
    grpc::ServerBuilder builder;
    acceptor_ = builder.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD, credentials_);
    builder.RegisterAsyncGenericService(&source_.service);
    source_.queue = builder.AddCompletionQueue();
    source_.on_arrival = [this](const GrpcCall::Arrival& arrival) { Begin(arrival); };
    SetTransportOptions(options_, builder);
    server_ = builder.BuildAndStart();
    for (int i = 0; i < network_threads_; ++i) network_.Post([this] { HandleEvents(); });
    if (!server_) return absl::InternalError("gRPC did not start. Its log above tells why.");
    for (int i = 0; i < kAwaitedCalls; ++i) GrpcCall::Await(source_);
    rounds_.Post([this] { MakeRound(); });
    listener_->Start(kSpareDescriptorsOfGrpc, [this](int socket) {
      source_.peers.Add(socket);
      grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters connection;
      connection.fd = socket;
      acceptor_->HandleNewConnection(&connection);
    });
    return absl::OkStatus();
  }

  int port() const override { return port_; }

 private:
  using CallPtr = std::shared_ptr<GrpcCall>;

  // Until the queue is shut down.
  void HandleEvents() {
    for (absl::Time beat_due = absl::Now();;) {
      if (absl::Now() >= beat_due) {
        probes_.Beat(Probes::Part::kNetwork);
        beat_due = absl::Now() + absl::Seconds(1);
      }
      void* tag = nullptr;
      bool ok = false;
      const auto outcome = source_.queue->AsyncNext(&tag, &ok, absl::ToChronoTime(beat_due));
      if (outcome == grpc::CompletionQueue::SHUTDOWN) return;
      if (outcome == grpc::CompletionQueue::GOT_EVENT) GrpcCall::Dispatch(tag, ok);
    }
  }

  void MakeRound() {
    AskForBeat(writers_, Probes::Part::kWriters, writers_asked_);
    AskForBeat(readers_, Probes::Part::kReaders, readers_asked_);
    health_.Announce();
    DropUnreadReplies();
    rounds_.PostAt(absl::Now() + kRoundTime, [this] { MakeRound(); });
  }

  void AskForBeat(WorkerPool& pool, Probes::Part part, std::atomic<bool>& asked) {
    if (asked.exchange(true)) return;
    pool.Post([this, part, &asked] {
      probes_.Beat(part);
      asked = false;
    });
  }

  // Those of unary calls that are overdue; and the largest, while all take too much memory.
  void DropUnreadReplies() {
    std::multimap<int64_t, CallPtr> by_size;
    int64_t total = 0;
    for (const auto& [call, kind] : OpenCalls()) {
      const auto [bytes, since] = call->unsent();
      if (bytes == 0) continue;
      const absl::Duration waited = absl::Now() - since;
      if (kind == CallKind::kUnary && waited > TimeAllowed(options_.slow_call_time, bytes)) {
        call->Abort(absl::DeadlineExceededError(
            "the reply was read too slowly (--slow-call-seconds). Ask for less at a time."));
      } else if (waited > kRoundTime) {
        by_size.emplace(bytes, call);
        total += bytes;
      }
    }
    for (auto next = by_size.rbegin(); total > SlowClientBytes(options_); ++next) {
      total -= next->first;
      next->second->Abort(absl::UnavailableError(
          "the server is at its limit of unread replies in memory. Try again."));
    }
  }

  std::vector<std::pair<CallPtr, CallKind>> OpenCalls() {
    std::vector<std::pair<CallPtr, CallKind>> calls;
    const absl::MutexLock lock(&mutex_);
    for (const auto& [kind, open] : open_) {
      for (const CallPtr& call : open) calls.emplace_back(call, kind);
    }
    return calls;
  }

  bool Drained() const ABSL_SHARED_LOCKS_REQUIRED(mutex_) {
    return std::all_of(open_.begin(), open_.end(), [](const auto& kind) {
      return kind.first == CallKind::kStandard || kind.second.empty();
    });
  }

  std::pair<int, absl::string_view> LimitOn(CallKind kind) const {
    if (kind == CallKind::kUnary) return {options_.max_calls, "calls (--max-calls)"};
    if (kind == CallKind::kTransfer) return {options_.max_streams, "streams (--max-streams)"};
    if (kind == CallKind::kWait) return {options_.max_watchers, "watchers (--max-watchers)"};
    return {kMostStandardCalls, "calls for health and reflection"};
  }

  absl::Status Admit(const Route& route, const GrpcCall::Arrival& arrival) {
    if (route.role) {
      ASSIGN_OR_RETURN(Scope scope, secrets_.access()->Check(arrival.authorization, *route.role));
      arrival.call->set_scope(std::move(scope));
    }
    const absl::MutexLock lock(&mutex_);
    if (route.kind != CallKind::kStandard) RETURN_IF_ERROR(probes_.Serving());
    if (const auto [limit, what] = LimitOn(route.kind); std::ssize(open_[route.kind]) >= limit) {
      return absl::UnavailableError(
          absl::StrCat("the server is at its limit of ", limit, " ", what, ". Try again."));
    }
    open_[route.kind].insert(arrival.call);
    return absl::OkStatus();
  }

  void Begin(const GrpcCall::Arrival& arrival) {
    const CallPtr& call = arrival.call;
    const auto found = routes_.find(arrival.path);
    if (found == routes_.end()) {
      return call->Finish(absl::UnimplementedError(
          absl::StrCat("this server has no method ", Quoted(arrival.path), ".")));
    }
    call->OnEnd([this, found, call, start = absl::Now()] {
      const auto& [path, route] = *found;
      if (options_.on_call_end && route.kind != CallKind::kStandard) {
        options_.on_call_end(path.substr(path.rfind('/') + 1), call->code(), absl::Now() - start);
      }
      const absl::MutexLock lock(&mutex_);
      open_[route.kind].erase(call);
    });
    const absl::Status admitted = Admit(found->second, arrival);
    admitted.ok() ? found->second.serve(backend_, call) : call->Finish(admitted);
  }

  const RpcOptions options_;
  const Secrets& secrets_;
  Probes& probes_;
  const std::map<std::string, Route> routes_ = Routes();
  const std::shared_ptr<grpc::ServerCredentials> credentials_ = CredentialsFrom(secrets_);
  const int network_threads_ = std::clamp(AvailableCores() / 2, 2, 16);

  Intake intake_{{.held_bytes = options_.max_bytes_in_flight,
                  .partial_bytes = SlowClientBytes(options_),
                  .slow_call_time = options_.slow_call_time},
                 options_.on_intake_change};
  HealthService health_{probes_};
  WorkerPool writers_{16};  // They mostly wait for the disk.
  WorkerPool readers_{6};
  WorkerPool editors_{4};
  WorkerPool predictors_{std::clamp(AvailableCores(), 4, 16)};
  WorkerPool summers_{2};
  WorkerPool network_{network_threads_};
  WorkerPool rounds_{1};
  std::atomic<bool> writers_asked_ = false;
  std::atomic<bool> readers_asked_ = false;
  GroupCommit commits_{writers_};
  const Backend backend_;

  absl::Mutex mutex_;
  std::map<CallKind, std::set<CallPtr>> open_ ABSL_GUARDED_BY(mutex_);

  const int port_;
  std::unique_ptr<Listener> listener_;
  GrpcCall::Source source_;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> acceptor_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<RpcServer>> RpcServer::Start(Engine& engine, const Secrets& secrets,
                                                            Probes& probes, RpcOptions options) {
  // Never balanced: gRPC's last shutdown would wait 10 seconds for one of its pollers.
  grpc_init();
  SendLibraryLogsToOurs();
  ASSIGN_OR_RETURN(std::unique_ptr<Listener> listener, OpenListener(options.address));
  auto server = std::make_unique<GrpcServer>(engine, secrets, probes, std::move(options),
                                             std::move(listener));
  RETURN_IF_ERROR(server->Serve());
  return server;
}

}  // namespace mixsense
