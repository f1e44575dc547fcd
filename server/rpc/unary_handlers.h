// The methods that take one request and give one reply. They translate, call the engine, and may
// block. service.proto is their contract.
#ifndef SERVER_RPC_UNARY_HANDLERS_H_
#define SERVER_RPC_UNARY_HANDLERS_H_

#include "absl/status/statusor.h"
#include "mixsense/v1/service.pb.h"
#include "server/jobs/engine.h"

namespace mixsense {

absl::StatusOr<v1::Dataset> HandleCreateDataset(Engine& engine,
                                                const v1::CreateDatasetRequest& request);
absl::StatusOr<v1::Dataset> HandleGetDataset(Engine& engine, const v1::GetDatasetRequest& request);
absl::StatusOr<v1::ListDatasetsResponse> HandleListDatasets(Engine& engine,
                                                            const v1::ListDatasetsRequest& request);
absl::StatusOr<v1::Dataset> HandleUpdateDataset(Engine& engine,
                                                const v1::UpdateDatasetRequest& request);
absl::StatusOr<google::protobuf::Empty> HandleDeleteDataset(
    Engine& engine, const v1::DeleteDatasetRequest& request);
absl::StatusOr<v1::RetractSamplesResponse> HandleRetractSamples(
    Engine& engine, const v1::RetractSamplesRequest& request);
absl::StatusOr<v1::Moments> HandleGetMoments(Engine& engine, const v1::GetMomentsRequest& request);
absl::StatusOr<v1::Job> HandleRefine(Engine& engine, const v1::RefineRequest& request);
absl::StatusOr<v1::Job> HandleGetJob(Engine& engine, const v1::GetJobRequest& request);
absl::StatusOr<v1::ListJobsResponse> HandleListJobs(Engine& engine,
                                                    const v1::ListJobsRequest& request);
absl::StatusOr<v1::Job> HandleCancelJob(Engine& engine, const v1::CancelJobRequest& request);
absl::StatusOr<v1::GetEstimateResponse> HandleGetEstimate(Engine& engine,
                                                          const v1::GetEstimateRequest& request);
absl::StatusOr<v1::ListEstimatesResponse> HandleListEstimates(
    Engine& engine, const v1::ListEstimatesRequest& request);
absl::StatusOr<v1::PredictResponse> HandlePredict(Engine& engine,
                                                  const v1::PredictRequest& request);
absl::StatusOr<v1::ClassifyResponse> HandleClassify(Engine& engine,
                                                    const v1::ClassifyRequest& request);
absl::StatusOr<v1::BackupResponse> HandleBackup(Engine& engine, const v1::BackupRequest& request);

// True if HandleGetEstimate would answer at once, from memory.
bool IsQuick(Engine& engine, const v1::GetEstimateRequest& request);

// How many of the samples that the dataset holds are newer than this version.
int64_t SamplesBehind(const Dataset& dataset, const Published& published);

// A version as a reply shows it. A `component_id` of 0 means all.
absl::StatusOr<v1::Estimate> ShowEstimate(const Dataset& dataset, const Published& published,
                                          v1::EstimateView view, int64_t component_id = 0);

}  // namespace mixsense

#endif  // SERVER_RPC_UNARY_HANDLERS_H_
