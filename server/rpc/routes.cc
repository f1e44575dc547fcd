#include "server/rpc/routes.h"

#include <type_traits>
#include <utility>

#include "core/status/macros.h"
#include "proto/names.h"
#include "server/rpc/health_service.h"
#include "server/rpc/scoping.h"
#include "server/rpc/stream_handlers.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

using CallPtr = std::shared_ptr<Call>;
using Serve = decltype(Route::serve);
using PoolOf = WorkerPool& (*)(const Backend&);

WorkerPool& Readers(const Backend& backend) { return backend.readers; }
WorkerPool& Editors(const Backend& backend) { return backend.editors; }
WorkerPool& Predictors(const Backend& backend) { return backend.predictors; }
WorkerPool& Summers(const Backend& backend) { return backend.summers; }

// A call with its one request.
template <typename Request>
struct Asked {
  const Backend& backend;
  CallPtr call;
  std::shared_ptr<RawRequest> raw;  // Keeps the request's bytes counted.
  Request request = {};
};

// Answers the call, or leaves that to callbacks, or fails.
template <typename Request>
using Handler = std::function<absl::Status(const std::shared_ptr<const Asked<Request>>&)>;

void FinishIfFailed(Call& call, const absl::Status& status) {
  if (!status.ok()) call.Finish(status);
}

template <typename Response>
absl::Status ReplyWith(Call& call, const absl::StatusOr<Response>& response) {
  if (response.ok()) call.Reply(*response);
  return response.status();
}

template <typename Request, typename Response>
Handler<Request> By(absl::StatusOr<Response> (*handle)(Engine&, const Request&)) {
  return [handle](const auto& asked) {
    return ReplyWith(*asked->call, handle(asked->backend.engine, asked->request));
  };
}

template <typename Request, typename Response>
Handler<Request> By(absl::StatusOr<Response> (*list)(Engine&, const Scope&, const Request&)) {
  return [list](const auto& asked) {
    Call& call = *asked->call;
    return ReplyWith(call, list(asked->backend.engine, call.scope(), asked->request));
  };
}

template <typename Request>
Handler<Request> By(absl::Status (*serve)(const Backend&, const CallPtr&, const Request&)) {
  return [serve](const auto& asked) { return serve(asked->backend, asked->call, asked->request); };
}

// For a handler that may block.
template <typename Request>
Handler<Request> On(PoolOf pool, const Handler<Request>& handler) {
  return [pool, handler](const auto& asked) {
    pool(asked->backend).Post([handler, asked] {
      if (!asked->call->ended()) FinishIfFailed(*asked->call, handler(asked));
    });
    return absl::OkStatus();
  };
}

// Waits, without a thread, for a first estimate that is on its way. `handler` must not block.
template <typename Request>
Handler<Request> WhenReadable(const Handler<Request>& handler) {
  return [handler](const auto& asked) -> absl::Status {
    ASSIGN_OR_RETURN(const auto dataset,
                     asked->backend.engine.datasets().Find(asked->request.dataset()));
    if (dataset->estimates().Latest()) return handler(asked);
    asked->call->OnEnd([asked] {});  // It is kept for as long as the client waits, and no longer.
    dataset->WhenReadable([handler, weak = std::weak_ptr(asked)] {
      if (const auto waiting = weak.lock()) FinishIfFailed(*waiting->call, handler(waiting));
    });
    return absl::OkStatus();
  };
}

// Polling must not queue behind other work.
Handler<v1::GetEstimateRequest> Polling() {
  const auto quick = By(&HandleGetEstimate);
  return WhenReadable<v1::GetEstimateRequest>(
      [quick, slow = On(&Readers, quick)](const auto& asked) {
        return IsQuick(asked->backend.engine, asked->request) ? quick(asked) : slow(asked);
      });
}

absl::Status CheckHealth(const Backend& backend, const CallPtr& call,
                         const HealthService::Request& request) {
  return backend.health.Check(*call, request);
}

absl::Status WatchHealth(const Backend& backend, const CallPtr& call,
                         const HealthService::Request& request) {
  backend.health.Watch(call, request);
  return absl::OkStatus();
}

template <typename Request>
absl::Status ParseAndHandle(const std::shared_ptr<Asked<Request>>& asked,
                            const Handler<Request>& handler) {
  RETURN_IF_ERROR(asked->raw->ParseInto(asked->request));
  if constexpr (!std::is_same_v<Request, HealthService::Request>) {
    RETURN_IF_ERROR(CheckInScope(asked->backend.engine, asked->call->scope(), asked->request));
  }
  return handler(asked);
}

// Reads the call's one request. `handler` must not block.
template <typename Request>
Serve One(const Handler<Request>& handler) {
  return [handler](const Backend& backend, const CallPtr& call) {
    constexpr bool kHasSamples = requires(Request request) { request.batch(); };
    const Intake::Expected expected{.bytes = kHasSamples ? kMaxRequestBytes : 0, .is_only = true};
    backend.intake.Read(call, expected, [&backend, &handler, call](const auto& raw) {
      if (!raw) return call->Finish(NoRequest());
      const auto asked = std::make_shared<Asked<Request>>(Asked<Request>{backend, call, raw});
      const auto go = [asked, &handler] {
        FinishIfFailed(*asked->call, ParseAndHandle(asked, handler));
      };
      raw->is_small() ? go() : backend.predictors.Post(go);
    });
  };
}

}  // namespace

std::map<std::string, Route> Routes() {
  using enum Role;
  using enum CallKind;
  const std::map<std::string, Route> methods = {
      {"CreateDataset", {kReadWrite, kUnary, One(On(&Editors, By(&HandleCreateDataset)))}},
      {"GetDataset", {kReadOnly, kUnary, One(By(&HandleGetDataset))}},
      {"ListDatasets", {kReadOnly, kUnary, One(On(&Readers, By(&ListDatasetsInScope)))}},
      {"UpdateDataset", {kReadWrite, kUnary, One(On(&Editors, By(&HandleUpdateDataset)))}},
      {"DeleteDataset", {kReadWrite, kUnary, One(On(&Editors, By(&HandleDeleteDataset)))}},
      {"Ingest", {kReadWrite, kUnary, &ServeIngest}},
      {"IngestStream", {kReadWrite, kTransfer, &ServeIngestStream}},
      {"RetractSamples", {kReadWrite, kUnary, One(On(&Editors, By(&HandleRetractSamples)))}},
      {"ReadSamples", {kReadOnly, kTransfer, One(On(&Readers, By(&ServeReadSamples)))}},
      {"GetMoments", {kReadOnly, kUnary, One(On(&Summers, By(&HandleGetMoments)))}},
      {"Refine", {kReadWrite, kUnary, One(On(&Editors, By(&HandleRefine)))}},
      {"GetJob", {kReadOnly, kUnary, One(By(&HandleGetJob))}},
      {"ListJobs", {kReadOnly, kUnary, One(On(&Readers, By(&ListJobsInScope)))}},
      {"WaitJob", {kReadOnly, kWait, One(By(&ServeWaitJob))}},
      {"CancelJob", {kReadWrite, kUnary, One(On(&Editors, By(&HandleCancelJob)))}},
      {"GetEstimate", {kReadOnly, kUnary, One(Polling())}},
      {"ListEstimates", {kReadOnly, kUnary, One(On(&Readers, By(&HandleListEstimates)))}},
      {"WatchEstimates", {kReadOnly, kWait, One(By(&ServeWatchEstimates))}},
      {"Predict", {kReadOnly, kUnary, One(WhenReadable(On(&Predictors, By(&HandlePredict))))}},
      {"Classify", {kReadOnly, kUnary, One(WhenReadable(On(&Predictors, By(&HandleClassify))))}},
      {"Backup", {kReadWrite, kUnary, One(On(&Editors, By(&HandleBackup)))}},
  };
  std::map<std::string, Route> routes = {
      {"/grpc.health.v1.Health/Check", {std::nullopt, kStandard, One(By(&CheckHealth))}},
      {"/grpc.health.v1.Health/Watch", {std::nullopt, kStandard, One(By(&WatchHealth))}},
      {"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
       {kReadOnly, kStandard, &ServeReflection}},
      {"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
       {kReadOnly, kStandard, &ServeReflection}},
  };
  for (const auto& [method, route] : methods)
    routes.emplace("/mixsense.v1.Mixsense/" + method, route);
  return routes;
}

}  // namespace mixsense
