// The methods that stream or wait. Each function returns at once and leaves the call to callbacks;
// if it returns an error, the caller finishes the call. service.proto is their contract.
#ifndef SERVER_RPC_STREAM_HANDLERS_H_
#define SERVER_RPC_STREAM_HANDLERS_H_

#include <memory>

#include "absl/status/status.h"
#include "mixsense/v1/service.pb.h"
#include "server/jobs/engine.h"
#include "server/jobs/worker_pool.h"
#include "server/rpc/byte_budget.h"
#include "server/rpc/call.h"
#include "server/rpc/group_commit.h"

namespace mixsense {

// What the handlers work with. It outlives every call.
struct Backend {
  Engine& engine;
  ByteBudget& budget;
  // Apart, so that a slow disk does not hold up readers, nor slow readers the disk.
  WorkerPool& writers;
  WorkerPool& readers;
  GroupCommit& small_ingests;
};

void ServeIngestStream(const Backend& backend, std::shared_ptr<Call> call);
absl::Status ServeReadSamples(const Backend& backend, const std::shared_ptr<Call>& call,
                              const v1::ReadSamplesRequest& request);
absl::Status ServeWatchEstimates(const Backend& backend, const std::shared_ptr<Call>& call,
                                 const v1::WatchEstimatesRequest& request);
absl::Status ServeWaitJob(const Backend& backend, const std::shared_ptr<Call>& call,
                          const v1::WaitJobRequest& request);

}  // namespace mixsense

#endif  // SERVER_RPC_STREAM_HANDLERS_H_
