// What a token that is limited to some datasets may ask, and what it sees of a list.
#ifndef SERVER_RPC_SCOPING_H_
#define SERVER_RPC_SCOPING_H_

#include <string>
#include <type_traits>

#include "absl/status/statusor.h"
#include "mixsense/v1/service.pb.h"
#include "proto/names.h"
#include "server/jobs/engine.h"
#include "server/rpc/access.h"

namespace mixsense {

// For the name of a dataset or of a job.
absl::Status CheckDatasetInScope(const Scope& scope, const std::string& name);
absl::Status CheckJobInScope(Engine& engine, const Scope& scope, const std::string& name);

// Every request passes here, and one of a type that this does not know does not compile.
template <typename Request>
absl::Status CheckInScope(Engine& engine, const Scope& scope, const Request& request) {
  if (scope.is_whole()) return absl::OkStatus();
  if constexpr (std::is_same_v<Request, v1::BackupRequest>) {
    return absl::PermissionDeniedError(
        "a backup copies every dataset, and this token is limited to some.");
  } else if constexpr (std::is_same_v<Request, v1::ListDatasetsRequest>) {
    return absl::OkStatus();
  } else if constexpr (std::is_same_v<Request, v1::ListJobsRequest>) {
    if (request.parent() == DatasetName(kAnyDataset)) return absl::OkStatus();
    return CheckDatasetInScope(scope, request.parent());
  } else if constexpr (std::is_same_v<Request, v1::GetJobRequest> ||
                       std::is_same_v<Request, v1::WaitJobRequest> ||
                       std::is_same_v<Request, v1::CancelJobRequest>) {
    return CheckJobInScope(engine, scope, request.name());
  } else if constexpr (std::is_same_v<Request, v1::CreateDatasetRequest>) {
    return scope.Check(request.dataset_id());
  } else if constexpr (std::is_same_v<Request, v1::UpdateDatasetRequest>) {
    return CheckDatasetInScope(scope, request.dataset().name());
  } else if constexpr (requires { request.dataset(); }) {
    return CheckDatasetInScope(scope, request.dataset());
  } else if constexpr (requires { request.parent(); }) {
    return CheckDatasetInScope(scope, request.parent());
  } else {
    return CheckDatasetInScope(scope, request.name());
  }
}

// Whether the dataset or job of this name belongs to the scope.
bool IsInScope(const Scope& scope, absl::string_view name);

// The pages that the plain handlers would give if nothing existed outside the scope.
absl::StatusOr<v1::ListDatasetsResponse> ListDatasetsInScope(
    Engine& engine, const Scope& scope, const v1::ListDatasetsRequest& request);
absl::StatusOr<v1::ListJobsResponse> ListJobsInScope(Engine& engine, const Scope& scope,
                                                     const v1::ListJobsRequest& request);

}  // namespace mixsense

#endif  // SERVER_RPC_SCOPING_H_
