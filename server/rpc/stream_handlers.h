// The methods that stream or wait. Each function returns at once and leaves the call to callbacks;
// if it returns an error, the caller finishes the call. service.proto is their contract.
#ifndef SERVER_RPC_STREAM_HANDLERS_H_
#define SERVER_RPC_STREAM_HANDLERS_H_

#include <memory>

#include "absl/status/status.h"
#include "mixsense/v1/service.pb.h"
#include "server/jobs/engine.h"
#include "server/jobs/worker_pool.h"
#include "server/rpc/call.h"
#include "server/rpc/group_commit.h"
#include "server/rpc/intake.h"

namespace mixsense {

class HealthService;

// What the handlers work with. It outlives every call.
struct Backend {
  Engine& engine;
  Intake& intake;
  GroupCommit& commits;
  HealthService& health;
  // Apart, so that no kind of work can take the threads of another.
  WorkerPool& writers;     // Batches.
  WorkerPool& readers;     // Lists, stored samples and older estimates.
  WorkerPool& editors;     // Every other change, and backups.
  WorkerPool& predictors;  // Predict and Classify.
  WorkerPool& summers;     // GetMoments.
};

inline absl::Status NoRequest() { return absl::InvalidArgumentError("the call has no request."); }

void ServeIngest(const Backend& backend, const std::shared_ptr<Call>& call);
void ServeIngestStream(const Backend& backend, const std::shared_ptr<Call>& call);
absl::Status ServeReadSamples(const Backend& backend, const std::shared_ptr<Call>& call,
                              const v1::ReadSamplesRequest& request);
absl::Status ServeWatchEstimates(const Backend& backend, const std::shared_ptr<Call>& call,
                                 const v1::WatchEstimatesRequest& request);
absl::Status ServeWaitJob(const Backend& backend, const std::shared_ptr<Call>& call,
                          const v1::WaitJobRequest& request);
// gRPC's reflection, in its versions v1 and v1alpha, which are the same on the wire.
void ServeReflection(const Backend& backend, const std::shared_ptr<Call>& call);

}  // namespace mixsense

#endif  // SERVER_RPC_STREAM_HANDLERS_H_
