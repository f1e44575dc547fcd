#include "server/rpc/routes.h"

#include <type_traits>
#include <utility>

#include "core/status/macros.h"
#include "proto/names.h"
#include "server/rpc/stream_handlers.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

using CallPtr = std::shared_ptr<Call>;
using ClaimPtr = std::shared_ptr<ByteBudget::Claim>;
using Serve = decltype(Route::serve);
// Parses the request, and answers it or leaves that to callbacks.
using Handle = std::function<absl::Status(const Backend&, const CallPtr&, RawRequest&)>;

template <typename Request, typename Response>
absl::Status Answer(absl::StatusOr<Response> (*handler)(Engine&, const Request&), Engine& engine,
                    const Request& request, Call& call) {
  ASSIGN_OR_RETURN(const Response response, handler(engine, request));
  call.Reply(response);
  return absl::OkStatus();
}

template <typename Request, typename Response>
Handle Parsed(absl::StatusOr<Response> (*handler)(Engine&, const Request&)) {
  return [handler](const Backend& backend, const CallPtr& call, RawRequest& raw) {
    Request request;
    RETURN_IF_ERROR(raw.ParseInto(request));
    return Answer(handler, backend.engine, request, *call);
  };
}

template <typename Request>
Handle Parsed(absl::Status (*handler)(const Backend&, const CallPtr&, const Request&)) {
  return [handler](const Backend& backend, const CallPtr& call, RawRequest& raw) {
    Request request;
    RETURN_IF_ERROR(raw.ParseInto(request));
    return handler(backend, call, request);
  };
}

// Reads the call's one request and handles it on `pool`, or on gRPC's thread if that is null.
void ReadAndHandle(const Backend& backend, const CallPtr& call, WorkerPool* pool,
                   const Handle& handle, const ClaimPtr& claim) {
  call->Read([&backend, call, pool, handle, claim](const std::shared_ptr<RawRequest>& raw) {
    if (!raw) return call->Finish(absl::InvalidArgumentError("the call has no request."));
    if (claim) claim->Resize(raw->bytes());
    const auto work = [&backend, call, handle, claim, raw] {
      if (const absl::Status status = handle(backend, call, *raw); !status.ok())
        call->Finish(status);
    };
    pool == nullptr ? work() : pool->Post(work);
  });
}

// For a handler that never blocks.
Serve AtOnce(const Handle& handle) {
  return [handle](const Backend& backend, const CallPtr& call) {
    ReadAndHandle(backend, call, nullptr, handle, nullptr);
  };
}

Serve OnPool(const Handle& handle) {
  return [handle](const Backend& backend, const CallPtr& call) {
    ReadAndHandle(backend, call, &backend.readers, handle, nullptr);
  };
}

// For a request that carries a batch. Its size is unknown until it has come, so it first waits for
// room for the largest.
Serve WithBatch(Role role, const Handle& handle) {
  return [role, handle](const Backend& backend, const CallPtr& call) {
    WorkerPool* const pool = role == Role::kReadWrite ? &backend.writers : &backend.readers;
    const int64_t ticket = backend.budget.Request(
        kMaxRequestBytes, [&backend, call, pool, handle](const ClaimPtr& claim) {
          ReadAndHandle(backend, call, pool, handle, claim);
        });
    call->OnEnd([&backend, ticket] { backend.budget.Withdraw(ticket); });
  };
}

// Polling must not queue behind other work.
absl::Status PollEstimate(const Backend& backend, const CallPtr& call,
                          const v1::GetEstimateRequest& request) {
  if (IsQuick(backend.engine, request))
    return Answer(&HandleGetEstimate, backend.engine, request, *call);
  backend.readers.Post([&backend, call, request] {
    const absl::Status status = Answer(&HandleGetEstimate, backend.engine, request, *call);
    if (!status.ok()) call->Finish(status);
  });
  return absl::OkStatus();
}

}  // namespace

std::vector<Route> Routes() {
  using enum Role;
  using enum CallKind;
  return {
      {"CreateDataset", kReadWrite, kUnary, OnPool(Parsed(&HandleCreateDataset))},
      {"GetDataset", kReadOnly, kUnary, AtOnce(Parsed(&HandleGetDataset))},
      {"ListDatasets", kReadOnly, kUnary, OnPool(Parsed(&HandleListDatasets))},
      {"UpdateDataset", kReadWrite, kUnary, OnPool(Parsed(&HandleUpdateDataset))},
      {"DeleteDataset", kReadWrite, kUnary, OnPool(Parsed(&HandleDeleteDataset))},
      {"Ingest", kReadWrite, kUnary, WithBatch(kReadWrite, Parsed(&HandleIngest))},
      {"IngestStream", kReadWrite, kTransfer, &ServeIngestStream},
      {"ReadSamples", kReadOnly, kTransfer, OnPool(Parsed(&ServeReadSamples))},
      {"GetMoments", kReadOnly, kUnary, OnPool(Parsed(&HandleGetMoments))},
      {"Refine", kReadWrite, kUnary, OnPool(Parsed(&HandleRefine))},
      {"GetJob", kReadOnly, kUnary, AtOnce(Parsed(&HandleGetJob))},
      {"ListJobs", kReadOnly, kUnary, OnPool(Parsed(&HandleListJobs))},
      {"WaitJob", kReadOnly, kWait, AtOnce(Parsed(&ServeWaitJob))},
      {"CancelJob", kReadWrite, kUnary, OnPool(Parsed(&HandleCancelJob))},
      {"GetEstimate", kReadOnly, kUnary, AtOnce(Parsed(&PollEstimate))},
      {"ListEstimates", kReadOnly, kUnary, OnPool(Parsed(&HandleListEstimates))},
      {"WatchEstimates", kReadOnly, kWait, OnPool(Parsed(&ServeWatchEstimates))},
      {"Predict", kReadOnly, kUnary, WithBatch(kReadOnly, Parsed(&HandlePredict))},
      {"Classify", kReadOnly, kUnary, WithBatch(kReadOnly, Parsed(&HandleClassify))},
      {"Backup", kReadWrite, kUnary, OnPool(Parsed(&HandleBackup))},
  };
}

}  // namespace mixsense
