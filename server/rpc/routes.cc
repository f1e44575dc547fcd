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
using RawPtr = std::shared_ptr<RawRequest>;
using Serve = decltype(Route::serve);
// Parses the request, and answers it or leaves that to callbacks.
using Handle = std::function<absl::Status(const Backend&, const CallPtr&, RawRequest&)>;

// Up to this size, parsing a batch takes less time than handing it to another thread.
constexpr int64_t kSmallRequestBytes = 64 << 10;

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

// Given the call's one request on gRPC's thread, with its claim on the budget if it has one.
using Dispatch =
    std::function<void(const Backend&, const CallPtr&, const RawPtr&, const ClaimPtr&)>;

void FinishIfFailed(Call& call, const absl::Status& status) {
  if (!status.ok()) call.Finish(status);
}

// For a handler that never blocks.
Dispatch AtOnce(const Handle& handle) {
  return [handle](const Backend& backend, const CallPtr& call, const RawPtr& raw, const ClaimPtr&) {
    FinishIfFailed(*call, handle(backend, call, *raw));
  };
}

Dispatch OnPool(const Handle& handle) {
  return [handle](const Backend& backend, const CallPtr& call, const RawPtr& raw,
                  const ClaimPtr& claim) {
    backend.readers.Post([&backend, call, handle, raw, claim] {
      FinishIfFailed(*call, handle(backend, call, *raw));
    });
  };
}

absl::Status JoinGroup(const Backend& backend, RawRequest& raw, GroupCommit::Member member) {
  RETURN_IF_ERROR(raw.ParseInto(member.request));
  ASSIGN_OR_RETURN(const auto dataset, backend.engine.datasets().Find(member.request.dataset()));
  backend.small_ingests.Join(dataset, std::move(member));
  return absl::OkStatus();
}

// Large batches are parsed, checked and written side by side, each on its own thread.
void DispatchIngest(const Backend& backend, const CallPtr& call, const RawPtr& raw,
                    const ClaimPtr& claim) {
  if (raw->bytes() <= kSmallRequestBytes) {
    return FinishIfFailed(*call, JoinGroup(backend, *raw, {call, {}, claim}));
  }
  backend.writers.Post([&backend, call, raw, claim] {
    FinishIfFailed(*call, Parsed(&HandleIngest)(backend, call, *raw));
  });
}

void ReadOne(const Backend& backend, const CallPtr& call, const Dispatch& dispatch,
             const ClaimPtr& claim) {
  call->Read([&backend, call, dispatch, claim](const RawPtr& raw) {
    if (!raw) return call->Finish(absl::InvalidArgumentError("the call has no request."));
    if (claim) claim->Resize(raw->bytes());
    dispatch(backend, call, raw, claim);
  });
}

Serve Plain(const Dispatch& dispatch) {
  return [dispatch](const Backend& backend, const CallPtr& call) {
    ReadOne(backend, call, dispatch, nullptr);
  };
}

// For a request that carries a batch. Its size is unknown until it has come, so it first waits for
// room for the largest.
Serve WithBatch(const Dispatch& dispatch) {
  return [dispatch](const Backend& backend, const CallPtr& call) {
    if (backend.budget.waiting() >= kMostWaitingBatches) {
      return call->Finish(absl::UnavailableError(
          "the server is at its limit of batches in memory (--max-mib-in-flight). Try again."));
    }
    const int64_t ticket =
        backend.budget.Request(kMaxRequestBytes, [&backend, call, dispatch](const ClaimPtr& claim) {
          ReadOne(backend, call, dispatch, claim);
        });
    call->OnEnd([&backend, ticket] { backend.budget.Withdraw(ticket); });
  };
}

// Polling must not queue behind other work.
absl::Status PollEstimate(const Backend& backend, const CallPtr& call,
                          const v1::GetEstimateRequest& request) {
  ASSIGN_OR_RETURN(const auto dataset, backend.engine.datasets().Find(request.dataset()));
  dataset->WhenReadable([&backend, call, request] {
    const auto answer = [&backend, call, request] {
      FinishIfFailed(*call, Answer(&HandleGetEstimate, backend.engine, request, *call));
    };
    IsQuick(backend.engine, request) ? answer() : backend.readers.Post(answer);
  });
  return absl::OkStatus();
}

}  // namespace

std::vector<Route> Routes() {
  using enum Role;
  using enum CallKind;
  return {
      {"CreateDataset", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleCreateDataset)))},
      {"GetDataset", kReadOnly, kUnary, Plain(AtOnce(Parsed(&HandleGetDataset)))},
      {"ListDatasets", kReadOnly, kUnary, Plain(OnPool(Parsed(&HandleListDatasets)))},
      {"UpdateDataset", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleUpdateDataset)))},
      {"DeleteDataset", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleDeleteDataset)))},
      {"Ingest", kReadWrite, kUnary, WithBatch(&DispatchIngest)},
      {"IngestStream", kReadWrite, kTransfer, &ServeIngestStream},
      {"RetractSamples", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleRetractSamples)))},
      {"ReadSamples", kReadOnly, kTransfer, Plain(OnPool(Parsed(&ServeReadSamples)))},
      {"GetMoments", kReadOnly, kUnary, Plain(OnPool(Parsed(&HandleGetMoments)))},
      {"Refine", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleRefine)))},
      {"GetJob", kReadOnly, kUnary, Plain(AtOnce(Parsed(&HandleGetJob)))},
      {"ListJobs", kReadOnly, kUnary, Plain(OnPool(Parsed(&HandleListJobs)))},
      {"WaitJob", kReadOnly, kWait, Plain(AtOnce(Parsed(&ServeWaitJob)))},
      {"CancelJob", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleCancelJob)))},
      {"GetEstimate", kReadOnly, kUnary, Plain(AtOnce(Parsed(&PollEstimate)))},
      {"ListEstimates", kReadOnly, kUnary, Plain(OnPool(Parsed(&HandleListEstimates)))},
      {"WatchEstimates", kReadOnly, kWait, Plain(OnPool(Parsed(&ServeWatchEstimates)))},
      {"Predict", kReadOnly, kUnary, WithBatch(OnPool(Parsed(&HandlePredict)))},
      {"Classify", kReadOnly, kUnary, WithBatch(OnPool(Parsed(&HandleClassify)))},
      {"Backup", kReadWrite, kUnary, Plain(OnPool(Parsed(&HandleBackup)))},
  };
}

}  // namespace mixsense
