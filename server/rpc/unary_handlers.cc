#include "server/rpc/unary_handlers.h"

#include <algorithm>
#include <limits>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/model/prediction.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "proto/names.h"
#include "server/datasets/wire_values.h"

namespace mixsense {
namespace {

using DatasetPtr = std::shared_ptr<Dataset>;
using PublishedPtr = std::shared_ptr<const Published>;

constexpr int kDefaultPageSize = 100;
constexpr int kMaxPageSize = 1000;
constexpr int64_t kMaxReplyBytes = 256 << 20;
// Copying an estimate with more than this takes over a millisecond.
constexpr int64_t kMostQuickNumbers = 100'000;

int64_t NumbersIn(const Estimate& estimate) {
  int64_t numbers = 0;
  for (const Component& component : estimate.mixture.components) {
    numbers += component.left.size() + component.right.size();
  }
  return numbers;
}

absl::StatusOr<int64_t> PageSize(int page_size) {
  if (page_size < 0) return absl::InvalidArgumentError("page_size cannot be negative.");
  return page_size == 0 ? kDefaultPageSize : std::min(page_size, kMaxPageSize);
}

// Lists that run from the newest down go on below the number in their token.
absl::StatusOr<int64_t> PageStart(const std::string& token) {
  int64_t before = std::numeric_limits<int64_t>::max();
  if (token.empty() || absl::SimpleAtoi(token, &before)) return before;
  return absl::InvalidArgumentError("page_token is not one that this method gave.");
}

absl::Status CheckReplySize(int64_t numbers, absl::string_view remedy) {
  const int64_t bytes = numbers * int64_t{sizeof(double)};
  if (bytes <= kMaxReplyBytes) return absl::OkStatus();
  return absl::ResourceExhaustedError(absl::StrCat(
      "the reply would take ", bytes, " bytes, but the limit is ", kMaxReplyBytes, ". ", remedy));
}

struct Application {
  DatasetPtr dataset;
  PublishedPtr published;
  Samples samples;
};

// What Predict and Classify share: checks the request, and fills the reply's common fields.
template <typename Request, typename Response>
absl::StatusOr<Application> PrepareToApply(Engine& engine, const Request& request,
                                           bool needs_responses, Response& response) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.dataset()));
  absl::StatusOr<PublishedPtr> found = dataset->GetEstimate(request.version());
  // A bad batch is named even if there is no estimate.
  const Mixture blank{.shape = dataset->design().shape, .components = {}, .outliers = {}};
  ASSIGN_OR_RETURN(
      Samples samples,
      dataset->ToApply(request.batch(), found.ok() ? (*found)->estimate.mixture : blank,
                       needs_responses));
  ASSIGN_OR_RETURN(PublishedPtr published, std::move(found));
  const std::vector<Component>& components = published->estimate.mixture.components;
  RETURN_IF_ERROR(CheckReplySize(samples.count() * (std::ssize(components) + 2),
                                 "Send fewer samples in each request."));
  response.set_version(published->message.version());
  for (const Component& component : components) response.add_component_ids(component.id);
  return Application{dataset, std::move(published), std::move(samples)};
}

}  // namespace

absl::StatusOr<v1::Dataset> HandleCreateDataset(Engine& engine,
                                                const v1::CreateDatasetRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset,
                   engine.datasets().Create(request.dataset_id(), request.dataset()));
  return dataset->Describe();
}

absl::StatusOr<v1::Dataset> HandleGetDataset(Engine& engine, const v1::GetDatasetRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.name()));
  return dataset->Describe();
}

absl::StatusOr<v1::ListDatasetsResponse> HandleListDatasets(
    Engine& engine, const v1::ListDatasetsRequest& request) {
  ASSIGN_OR_RETURN(const int64_t size, PageSize(request.page_size()));
  std::vector<v1::Dataset> page = engine.datasets().Describe(request.page_token(), size + 1);
  v1::ListDatasetsResponse response;
  if (std::ssize(page) > size) {
    page.pop_back();
    ASSIGN_OR_RETURN(*response.mutable_next_page_token(), ParseDatasetName(page.back().name()));
  }
  response.mutable_datasets()->Add(page.begin(), page.end());
  return response;
}

absl::StatusOr<v1::Dataset> HandleUpdateDataset(Engine& engine,
                                                const v1::UpdateDatasetRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.dataset().name()));
  RETURN_IF_ERROR(dataset->Update(request.dataset(), request.update_mask()));
  return dataset->Describe();
}

absl::StatusOr<google::protobuf::Empty> HandleDeleteDataset(
    Engine& engine, const v1::DeleteDatasetRequest& request) {
  RETURN_IF_ERROR(engine.DeleteDataset(request.name()));
  return google::protobuf::Empty();
}

absl::StatusOr<v1::RetractSamplesResponse> HandleRetractSamples(
    Engine& engine, const v1::RetractSamplesRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.dataset()));
  if (request.has_samples() != request.request_id().empty()) {
    return absl::InvalidArgumentError("give either the samples to retract or a request_id.");
  }
  std::vector<SampleRange> ranges = {FromProto(request.samples())};
  if (!request.has_samples()) {
    ASSIGN_OR_RETURN(ranges, dataset->FindRequest(request.request_id()));
  }
  ASSIGN_OR_RETURN(const int64_t lost, dataset->Retract(ranges));
  v1::RetractSamplesResponse response;
  for (const SampleRange range : ranges) *response.add_samples() = ToProto(range);
  response.set_sample_count(lost);
  return response;
}

absl::StatusOr<v1::Moments> HandleGetMoments(Engine& engine, const v1::GetMomentsRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.dataset()));
  return dataset->GetMoments(request.full());
}

absl::StatusOr<v1::Job> HandleRefine(Engine& engine, const v1::RefineRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.dataset()));
  return engine.jobs().Submit(dataset, request.options(), request.request_id());
}

absl::StatusOr<v1::Job> HandleGetJob(Engine& engine, const v1::GetJobRequest& request) {
  ASSIGN_OR_RETURN(const JobKey key, ParseJobName(request.name()));
  return engine.jobs().Get(key);
}

absl::StatusOr<v1::ListJobsResponse> HandleListJobs(Engine& engine,
                                                    const v1::ListJobsRequest& request) {
  ASSIGN_OR_RETURN(const std::string id, ParseDatasetName(request.parent()));
  if (id != kAnyDataset) RETURN_IF_ERROR(engine.datasets().Find(request.parent()).status());
  ASSIGN_OR_RETURN(const int64_t size, PageSize(request.page_size()));
  ASSIGN_OR_RETURN(const int64_t before, PageStart(request.page_token()));
  std::vector<v1::Job> page = engine.jobs().List(id, before, size + 1);
  v1::ListJobsResponse response;
  if (std::ssize(page) > size) {
    page.pop_back();
    ASSIGN_OR_RETURN(const JobKey last, ParseJobName(page.back().name()));
    response.set_next_page_token(absl::StrCat(last.number));
  }
  response.mutable_jobs()->Add(page.begin(), page.end());
  return response;
}

absl::StatusOr<v1::Job> HandleCancelJob(Engine& engine, const v1::CancelJobRequest& request) {
  ASSIGN_OR_RETURN(const JobKey key, ParseJobName(request.name()));
  return engine.jobs().Cancel(key);
}

int64_t SamplesBehind(const Dataset& dataset, const Published& published) {
  const Selection held = dataset.samples().held();
  return held.CountOf({published.message.samples().end(), held.range.end});
}

absl::StatusOr<v1::Estimate> ShowEstimate(const Dataset& dataset, const Published& published,
                                          v1::EstimateView view, int64_t component_id) {
  v1::Estimate estimate = published.message;
  estimate.set_samples_behind(SamplesBehind(dataset, published));
  estimate.set_dataset_uid(dataset.uid());
  if (const std::optional<Finding> stale = dataset.Staleness(published))
    AddFinding(*stale, estimate);
  if (dataset.names() != nullptr && view != v1::ESTIMATE_VIEW_SUMMARY)
    dataset.names()->Name(estimate);
  auto& components = *estimate.mutable_components();
  if (component_id != 0) {
    const auto other = [&](const v1::Component& c) { return c.id() != component_id; };
    components.erase(std::remove_if(components.begin(), components.end(), other), components.end());
    if (components.empty()) {
      return absl::NotFoundError(absl::StrCat("version ", estimate.version(), " of dataset ",
                                              Quoted(dataset.id()), " has no component ",
                                              component_id, "."));
    }
  }
  if (view == v1::ESTIMATE_VIEW_DENSE) {
    RETURN_IF_ERROR(CheckReplySize(components.size() * published.estimate.mixture.shape.size(),
                                   "Ask for the factors, or for one component at a time."));
  }
  RETURN_IF_ERROR(ApplyView(view, &estimate));
  return estimate;
}

bool IsQuick(Engine& engine, const v1::GetEstimateRequest& request) {
  if (request.version() != 0 || request.view() == v1::ESTIMATE_VIEW_DENSE) return false;
  const absl::StatusOr<DatasetPtr> dataset = engine.datasets().Find(request.dataset());
  if (!dataset.ok()) return true;
  const PublishedPtr latest = (*dataset)->estimates().Latest();
  return !latest ||
         latest->message.version() <=
             (*dataset)->NewerThan(request.newer_than(), request.dataset_uid()) ||
         NumbersIn(latest->estimate) <= kMostQuickNumbers;
}

absl::StatusOr<v1::GetEstimateResponse> HandleGetEstimate(Engine& engine,
                                                          const v1::GetEstimateRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.dataset()));
  ASSIGN_OR_RETURN(const PublishedPtr published, dataset->GetEstimate(request.version()));
  v1::GetEstimateResponse response;
  if (published->message.version() >
      dataset->NewerThan(request.newer_than(), request.dataset_uid())) {
    ASSIGN_OR_RETURN(*response.mutable_estimate(),
                     ShowEstimate(*dataset, *published, request.view(), request.component_id()));
  }
  return response;
}

absl::StatusOr<v1::ListEstimatesResponse> HandleListEstimates(
    Engine& engine, const v1::ListEstimatesRequest& request) {
  ASSIGN_OR_RETURN(const DatasetPtr dataset, engine.datasets().Find(request.parent()));
  ASSIGN_OR_RETURN(const int64_t size, PageSize(request.page_size()));
  ASSIGN_OR_RETURN(const int64_t before, PageStart(request.page_token()));
  ASSIGN_OR_RETURN(const std::vector<int64_t> versions, dataset->estimates().Versions());
  v1::ListEstimatesResponse response;
  for (auto version = versions.rbegin(); version != versions.rend(); ++version) {
    if (*version >= before) continue;
    if (response.estimates_size() == size) {
      response.set_next_page_token(absl::StrCat(*version + 1));
      break;
    }
    const absl::StatusOr<PublishedPtr> published = dataset->estimates().Get(*version);
    if (absl::IsNotFound(published.status())) break;  // Newer versions have just pushed it out.
    RETURN_IF_ERROR(published.status());
    ASSIGN_OR_RETURN(*response.add_estimates(),
                     ShowEstimate(*dataset, **published, v1::ESTIMATE_VIEW_SUMMARY));
  }
  return response;
}

absl::StatusOr<v1::PredictResponse> HandlePredict(Engine& engine,
                                                  const v1::PredictRequest& request) {
  v1::PredictResponse response;
  ASSIGN_OR_RETURN(const auto input, PrepareToApply(engine, request, false, response));
  Samples known;
  if (request.has_known()) {
    ASSIGN_OR_RETURN(
        known, input.dataset->ToApply(request.known(), input.published->estimate.mixture, true,
                                      "in \"known\", "));
  }
  ASSIGN_OR_RETURN(const Prediction prediction,
                   Predict(input.published->estimate.mixture, input.samples, known));
  *response.mutable_by_component() = MatrixToProto(prediction.by_component);
  *response.mutable_mean() = VectorToProto(prediction.mean);
  if (prediction.sd.size() > 0) *response.mutable_sd() = VectorToProto(prediction.sd);
  response.mutable_unseen()->Assign(prediction.unseen.begin(), prediction.unseen.end());
  return response;
}

absl::StatusOr<v1::ClassifyResponse> HandleClassify(Engine& engine,
                                                    const v1::ClassifyRequest& request) {
  v1::ClassifyResponse response;
  ASSIGN_OR_RETURN(const auto input, PrepareToApply(engine, request, true, response));
  ASSIGN_OR_RETURN(const Classification classification,
                   Classify(input.published->estimate.mixture, input.samples));
  *response.mutable_responsibilities() = MatrixToProto(classification.responsibilities);
  *response.mutable_log_likelihoods() = VectorToProto(classification.log_likelihoods);
  return response;
}

absl::StatusOr<v1::BackupResponse> HandleBackup(Engine& engine, const v1::BackupRequest& request) {
  return engine.Backup(request.backup_id());
}

}  // namespace mixsense
