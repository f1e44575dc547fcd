#include "client/cpp/client.h"

#include <algorithm>
#include <array>
#include <random>
#include <type_traits>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/batching.h"
#include "client/cpp/connection.h"
#include "client/cpp/upload.h"
#include "core/samples/map_merge.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/batches.h"
#include "proto/grpc_status.h"
#include "proto/names.h"

namespace mixsense {
namespace {

using Stub = v1::Mixsense::Stub;
template <typename Request, typename Response>
using Rpc = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);

// How often a wait for a job reports progress.
constexpr int32_t kJobPollNanos = 200'000'000;

template <typename Request, typename Response>
absl::StatusOr<Response> Call(Connection& connection, Rpc<Request, Response> rpc,
                              const Request& request) {
  Response response;
  RETURN_IF_ERROR(connection.Retry([&](bool& /*progressed*/) {
    return (connection.stub().*rpc)(connection.NewContext().get(), request, &response);
  }));
  return response;
}

template <typename Item, typename Request, typename Response>
absl::StatusOr<std::vector<Item>> AllPages(
    Connection& connection, Rpc<Request, Response> rpc, Request request,
    const google::protobuf::RepeatedPtrField<Item>& (Response::*items)() const) {
  std::vector<Item> all;
  do {
    ASSIGN_OR_RETURN(const Response page, Call(connection, rpc, request));
    all.insert(all.end(), (page.*items)().begin(), (page.*items)().end());
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return all;
}

// Puts one reply's rows at their samples' positions among `count`.
absl::Status PlaceRows(const v1::Array& for_components, const v1::Array& for_samples,
                       const std::vector<int64_t>& positions, int64_t count,
                       Eigen::MatrixXd& matrix, Eigen::VectorXd& vector) {
  ASSIGN_OR_RETURN(const Eigen::MatrixXd rows, MatrixFromProto(for_components, "the reply"));
  ASSIGN_OR_RETURN(const Eigen::VectorXd values, VectorFromProto(for_samples, "the reply"));
  if (matrix.rows() == 0) {
    matrix.resize(count, rows.cols());
    vector.resize(count);
  }
  if (rows.rows() != std::ssize(positions) || values.size() != rows.rows() ||
      rows.cols() != matrix.cols()) {
    return absl::InternalError("the server's reply does not match the batch.");
  }
  matrix(positions, Eigen::all) = rows;
  vector(positions) = values;
  return absl::OkStatus();
}

absl::Status PlaceDoubts(const v1::PredictResponse& reply, const std::vector<int64_t>& positions,
                         PredictResult& result) {
  const absl::Status mismatch = absl::InternalError("the server's reply does not match the batch.");
  for (const int64_t at : reply.unseen()) {
    if (at < 0 || at >= std::ssize(positions)) return mismatch;
    result.unseen.push_back(positions[at]);
  }
  if (!reply.has_sd()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Eigen::VectorXd sd, VectorFromProto(reply.sd(), "the reply"));
  if (sd.size() != std::ssize(positions)) return mismatch;
  result.sd.resize(result.mean.size());
  result.sd(positions) = sd;
  return absl::OkStatus();
}

// Sends the samples part by part to one version. Only Predict takes `known`, and only there may a
// group be cut.
template <typename Result, typename Request, typename Response>
absl::StatusOr<Result> GatherReplies(Connection& connection, Rpc<Request, Response> rpc,
                                     const std::string& dataset, const Samples& samples,
                                     const Samples& known, int64_t version,
                                     const EntryNames& names) {
  constexpr bool kPredicts = std::is_same_v<Result, PredictResult>;
  RETURN_IF_ERROR(CheckSendable(samples, names));
  RETURN_IF_ERROR(CheckSendable(known, names));
  Result result;
  result.version = version;
  for (const RequestPart& part :
       SplitByGroup(samples, known, kPredicts ? GroupCuts::kAllowed : GroupCuts::kForbidden)) {
    const auto ask = [&](const Samples& asked, const Samples& members) {
      Request request;
      request.set_dataset(DatasetName(dataset));
      request.set_version(result.version);
      FillBatch(asked, names, request.mutable_batch());
      if constexpr (kPredicts) {
        if (members.count() > 0) FillBatch(members, names, request.mutable_known());
      }
      return Call(connection, rpc, request);
    };
    const Samples asked = samples.Select(part.samples);
    const Samples members = known.Select(part.known);
    absl::StatusOr<Response> answer = ask(asked, members);
    if (MayNeedFloats(answer.status(), asked) || MayNeedFloats(answer.status(), members)) {
      answer = ask(asked.Widened(), members.Widened());
    }
    ASSIGN_OR_RETURN(const Response reply, std::move(answer));
    result.version = reply.version();
    result.component_ids.assign(reply.component_ids().begin(), reply.component_ids().end());
    if constexpr (kPredicts) {
      RETURN_IF_ERROR(PlaceRows(reply.by_component(), reply.mean(), part.samples, samples.count(),
                                result.by_component, result.mean));
      RETURN_IF_ERROR(PlaceDoubts(reply, part.samples, result));
    } else {
      RETURN_IF_ERROR(PlaceRows(reply.responsibilities(), reply.log_likelihoods(), part.samples,
                                samples.count(), result.responsibilities, result.log_likelihoods));
    }
  }
  if constexpr (kPredicts) std::sort(result.unseen.begin(), result.unseen.end());
  return result;
}

// Gives the entries of batch after batch, each with lists of its own, positions in common lists.
class NameMerger {
 public:
  explicit NameMerger(EntryNames& names) : names_(names = {}) {}

  absl::StatusOr<Samples> Merge(const v1::Batch& batch, const Samples& samples) {
    RETURN_IF_ERROR(ValidateSamples(samples));
    const std::array positions = {Place(batch.row_names(), rows_, names_.rows),
                                  Place(batch.col_names(), cols_, names_.cols)};
    std::vector<double> indices(2 * samples.count());
    WithFloats(samples.blocks()[0], [&](const auto* own) {
      for (size_t i = 0; i < indices.size(); ++i)
        indices[i] = positions[i % 2][static_cast<size_t>(own[i])];
    });
    return samples.WithDesigns(
        {DesignKind::kEntry, {std::ssize(names_.rows), std::ssize(names_.cols)}},
        std::move(indices));
  }

 private:
  using Positions = absl::flat_hash_map<std::string, int32_t>;

  static std::vector<int32_t> Place(const google::protobuf::RepeatedPtrField<std::string>& own,
                                    Positions& known, std::vector<std::string>& all) {
    std::vector<int32_t> positions;
    for (const std::string& name : own) {
      const auto [found, is_new] = known.try_emplace(name, all.size());
      if (is_new) all.push_back(name);
      positions.push_back(found->second);
    }
    return positions;
  }

  EntryNames& names_;
  Positions rows_;
  Positions cols_;
};

template <typename Request>
Request Naming(const std::string& name) {
  Request request;
  request.set_name(name);
  return request;
}

template <typename Request>
Request About(const std::string& dataset) {
  Request request;
  request.set_dataset(DatasetName(dataset));
  return request;
}

}  // namespace

std::string NewRequestId() {
  std::random_device device;
  return absl::StrCat(absl::Hex(device(), absl::kZeroPad8), absl::Hex(device(), absl::kZeroPad8));
}

absl::StatusOr<Client> Client::Connect(ClientOptions options) {
  ASSIGN_OR_RETURN(std::shared_ptr<Connection> connection, Connection::Open(std::move(options)));
  return Client(std::move(connection));
}

absl::StatusOr<v1::Dataset> Client::CreateDataset(const std::string& dataset,
                                                  const v1::Dataset& settings) const {
  v1::CreateDatasetRequest request;
  request.set_dataset_id(dataset);
  *request.mutable_dataset() = settings;
  return Call(*connection_, &Stub::CreateDataset, request);
}

absl::StatusOr<v1::Dataset> Client::GetDataset(const std::string& dataset) const {
  return Call(*connection_, &Stub::GetDataset, Naming<v1::GetDatasetRequest>(DatasetName(dataset)));
}

absl::StatusOr<std::vector<v1::Dataset>> Client::ListDatasets() const {
  return AllPages<v1::Dataset>(*connection_, &Stub::ListDatasets, v1::ListDatasetsRequest(),
                               &v1::ListDatasetsResponse::datasets);
}

absl::StatusOr<v1::Dataset> Client::UpdateDataset(const std::string& dataset,
                                                  const v1::Dataset& settings,
                                                  const std::vector<std::string>& fields) const {
  v1::UpdateDatasetRequest request;
  *request.mutable_dataset() = settings;
  request.mutable_dataset()->set_name(DatasetName(dataset));
  for (const std::string& field : fields) request.mutable_update_mask()->add_paths(field);
  return Call(*connection_, &Stub::UpdateDataset, request);
}

absl::Status Client::DeleteDataset(const std::string& dataset) const {
  const auto request = Naming<v1::DeleteDatasetRequest>(DatasetName(dataset));
  return Call(*connection_, &Stub::DeleteDataset, request).status();
}

absl::StatusOr<IngestResult> Client::Ingest(const std::string& dataset, const Samples& samples,
                                            IngestOptions options) const {
  if (options.request_id.empty()) options.request_id = NewRequestId();
  return Upload(*connection_, DatasetName(dataset), samples, options);
}

absl::StatusOr<v1::RetractSamplesResponse> Client::RetractSamples(const std::string& dataset,
                                                                  SampleRange samples) const {
  auto request = About<v1::RetractSamplesRequest>(dataset);
  request.mutable_samples()->set_begin(samples.begin);
  request.mutable_samples()->set_end(samples.end);
  return Call(*connection_, &Stub::RetractSamples, request);
}

absl::StatusOr<v1::RetractSamplesResponse> Client::RetractSamples(
    const std::string& dataset, const std::string& request_id) const {
  auto request = About<v1::RetractSamplesRequest>(dataset);
  request.set_request_id(request_id);
  return Call(*connection_, &Stub::RetractSamples, request);
}

absl::Status Client::ReadSamples(const std::string& dataset,
                                 const std::function<absl::Status(const Samples&)>& consume,
                                 EntryNames* names, bool narrow) const {
  ASSIGN_OR_RETURN(const v1::Dataset facts, GetDataset(dataset));
  Design design{DesignKind::kEntry, {}};
  if (!facts.named()) {
    ASSIGN_OR_RETURN(design, DesignFromProto(facts.kind(), facts.shape()));
  }
  EntryNames unwanted;
  NameMerger merger(names == nullptr ? unwanted : *names);
  auto request = About<v1::ReadSamplesRequest>(dataset);
  request.set_narrow(narrow);
  return connection_->Retry([&](bool& progressed) {
    const auto context = connection_->NewContext();
    const auto reader = connection_->stub().ReadSamples(context.get(), request);
    absl::Status status;
    for (v1::ReadSamplesResponse response; status.ok() && reader->Read(&response);) {
      absl::StatusOr<Samples> batch = ViewBatch(response.batch(), design);
      if (batch.ok() && facts.named()) batch = merger.Merge(response.batch(), *batch);
      status = batch.ok() ? consume(*batch) : batch.status();
      request.set_begin(response.samples().end());
      progressed = true;
    }
    if (!status.ok()) context->TryCancel();
    const grpc::Status ending = reader->Finish();
    return status.ok() ? ending : ToGrpc(status);
  });
}

absl::StatusOr<v1::Moments> Client::GetMoments(const std::string& dataset, bool full) const {
  auto request = About<v1::GetMomentsRequest>(dataset);
  request.set_full(full);
  return Call(*connection_, &Stub::GetMoments, request);
}

absl::StatusOr<v1::Job> Client::Refine(const std::string& dataset,
                                       const v1::ModelOptions& options) const {
  auto request = About<v1::RefineRequest>(dataset);
  *request.mutable_options() = options;
  request.set_request_id(NewRequestId());
  return Call(*connection_, &Stub::Refine, request);
}

absl::StatusOr<v1::Job> Client::GetJob(const std::string& job) const {
  return Call(*connection_, &Stub::GetJob, Naming<v1::GetJobRequest>(job));
}

absl::StatusOr<std::vector<v1::Job>> Client::ListJobs(const std::string& dataset) const {
  v1::ListJobsRequest request;
  request.set_parent(DatasetName(dataset));
  return AllPages<v1::Job>(*connection_, &Stub::ListJobs, request, &v1::ListJobsResponse::jobs);
}

absl::StatusOr<v1::Job> Client::WaitJob(
    const std::string& job, const std::function<void(const v1::Job&)>& on_progress) const {
  auto request = Naming<v1::WaitJobRequest>(job);
  request.mutable_timeout()->set_nanos(kJobPollNanos);
  while (true) {
    ASSIGN_OR_RETURN(v1::Job state, Call(*connection_, &Stub::WaitJob, request));
    if (state.done()) return state;
    if (on_progress) on_progress(state);
  }
}

absl::StatusOr<v1::Job> Client::CancelJob(const std::string& job) const {
  return Call(*connection_, &Stub::CancelJob, Naming<v1::CancelJobRequest>(job));
}

absl::StatusOr<v1::Estimate> Client::GetEstimate(const std::string& dataset,
                                                 int64_t version) const {
  auto request = About<v1::GetEstimateRequest>(dataset);
  request.set_version(version);
  ASSIGN_OR_RETURN(auto response, Call(*connection_, &Stub::GetEstimate, request));
  return std::move(*response.mutable_estimate());
}

absl::StatusOr<std::optional<v1::Estimate>> Client::GetEstimateIfNewer(
    const std::string& dataset, int64_t version, const std::string& dataset_uid) const {
  auto request = About<v1::GetEstimateRequest>(dataset);
  request.set_newer_than(version);
  request.set_dataset_uid(dataset_uid);
  ASSIGN_OR_RETURN(auto response, Call(*connection_, &Stub::GetEstimate, request));
  if (!response.has_estimate()) return std::nullopt;
  return std::move(*response.mutable_estimate());
}

absl::StatusOr<std::vector<v1::Estimate>> Client::ListEstimates(const std::string& dataset) const {
  v1::ListEstimatesRequest request;
  request.set_parent(DatasetName(dataset));
  return AllPages<v1::Estimate>(*connection_, &Stub::ListEstimates, request,
                                &v1::ListEstimatesResponse::estimates);
}

absl::Status Client::WatchEstimates(const std::string& dataset, int64_t newer_than,
                                    v1::EstimateView view,
                                    const std::function<bool(const v1::Estimate&)>& consume) const {
  // A watch may stay silent, so this call is what proves that the server is there.
  ASSIGN_OR_RETURN(const v1::Dataset facts, GetDataset(dataset));
  auto request = About<v1::WatchEstimatesRequest>(dataset);
  request.set_dataset_uid(facts.uid());
  request.set_newer_than(newer_than);
  request.set_view(view);
  const auto attempt = [&](bool& progressed) {
    const auto context = connection_->NewContext();
    const auto reader = connection_->stub().WatchEstimates(context.get(), request);
    bool wanted = true;
    for (v1::Estimate estimate; wanted && reader->Read(&estimate);) {
      request.set_newer_than(estimate.version());
      request.set_dataset_uid(estimate.dataset_uid());
      progressed = true;
      wanted = consume(estimate);
    }
    if (!wanted) context->TryCancel();
    const grpc::Status ending = reader->Finish();
    if (!wanted) return grpc::Status::OK;
    // A server that is shutting down may cancel what is still open.
    const bool cut = ending.ok() || ending.error_code() == grpc::CANCELLED;
    return cut ? grpc::Status(grpc::UNAVAILABLE, "the server ended the watch.") : ending;
  };
  return connection_->Retry(attempt, /*forever=*/true);
}

absl::StatusOr<PredictResult> Client::Predict(const std::string& dataset, const Samples& samples,
                                              int64_t version, const Samples& known,
                                              const EntryNames& names) const {
  if (known.count() > 0 && !(known.has_groups() && samples.has_groups())) {
    return absl::InvalidArgumentError(
        "known samples help only the other members of their groups. Give groups for both.");
  }
  return GatherReplies<PredictResult>(*connection_, &Stub::Predict, dataset, samples, known,
                                      version, names);
}

absl::StatusOr<ClassifyResult> Client::Classify(const std::string& dataset, const Samples& samples,
                                                int64_t version, const EntryNames& names) const {
  return GatherReplies<ClassifyResult>(*connection_, &Stub::Classify, dataset, samples, {}, version,
                                       names);
}

absl::StatusOr<v1::BackupResponse> Client::Backup(const std::string& backup_id) const {
  v1::BackupRequest request;
  request.set_backup_id(backup_id);
  return Call(*connection_, &Stub::Backup, request);
}

}  // namespace mixsense
