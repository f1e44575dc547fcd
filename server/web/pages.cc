#include "server/web/pages.h"

#include <algorithm>
#include <limits>
#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/json.h"
#include "proto/names.h"
#include "server/datasets/limits.h"
#include "server/jobs/engine.h"
#include "server/pictures/pictures.h"
#include "server/rpc/scoping.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

using nlohmann::ordered_json;

// Residuals are drawn from the newest samples with at most this many design entries in all,
// and at most this many samples.
constexpr int64_t kPictureEntries = 16 << 20;
constexpr int64_t kPictureSamples = 100'000;

Page JsonPage(std::string body) { return {"application/json; charset=utf-8", std::move(body), ""}; }

std::vector<v1::Dataset> DatasetsIn(Engine& engine, const Scope& scope) {
  std::vector<v1::Dataset> all = engine.datasets().Describe("", std::numeric_limits<int>::max());
  std::erase_if(all, [&](const v1::Dataset& one) { return !IsInScope(scope, one.name()); });
  return all;
}

// What the dashboard lists: each dataset, with the state of its newest estimate.
Page OverviewPage(Engine& engine, const Scope& scope) {
  ordered_json datasets = ordered_json::array();
  for (const v1::Dataset& described : DatasetsIn(engine, scope)) {
    ordered_json& row = datasets.emplace_back(ToJson(described));
    const auto dataset = engine.datasets().Find(described.name());
    const auto latest = dataset.ok() ? (*dataset)->estimates().Latest() : nullptr;
    if (!latest) continue;
    const v1::Estimate& shown = latest->message;
    ordered_json codes = ordered_json::array();
    for (const v1::Finding& finding : shown.findings()) codes.push_back(finding.code());
    if (const auto stale = (*dataset)->Staleness(*latest)) codes.push_back(stale->code);
    row["estimate"] = {
        {"version", shown.version()},
        {"status", Word(*v1::EstimateStatus_descriptor(), shown.status())},
        {"components", shown.components_size()},
        {"samples_used", shown.samples_used()},
        {"samples_behind", SamplesBehind(**dataset, *latest)},
        {"age_seconds", absl::ToUnixSeconds(absl::Now()) - shown.create_time().seconds()},
        {"findings", codes}};
  }
  return JsonPage(JsonText(datasets, -1));
}

absl::StatusOr<Page> JobsPage(Engine& engine, const Scope& scope) {
  v1::ListJobsRequest request;
  request.set_parent(DatasetName(kAnyDataset));
  ASSIGN_OR_RETURN(const v1::ListJobsResponse page, ListJobsInScope(engine, scope, request));
  return JsonPage(JsonList(std::vector<v1::Job>(page.jobs().begin(), page.jobs().end())));
}

absl::StatusOr<Page> HistoryPage(Engine& engine, const Dataset& dataset, const Target& target) {
  const int64_t known = dataset.NewerThan(target.newer_than, target.dataset_uid);
  const int64_t newest = dataset.Describe().estimate_version();
  v1::ListEstimatesRequest request;
  request.set_parent(DatasetName(dataset.id()));
  request.set_page_token(absl::StrCat(newest + 1));
  request.set_page_size(std::clamp<int64_t>(newest - known, 1, kKeptVersions));
  ASSIGN_OR_RETURN(const v1::ListEstimatesResponse page, HandleListEstimates(engine, request));
  std::vector<const google::protobuf::Message*> newer;
  for (const v1::Estimate& estimate : page.estimates()) {
    if (estimate.version() > known) newer.push_back(&estimate);
  }
  return JsonPage(JsonList(newer));
}

absl::StatusOr<std::string> Picture(const Dataset& dataset, const v1::Estimate& estimate) {
  SampleRange newest = dataset.samples().range();
  newest.begin =
      std::max(newest.begin,
               newest.end - std::min(kPictureSamples, kPictureEntries / dataset.design().width()));
  std::string picture;
  const absl::Status status =
      dataset.samples().With(newest, [&](const Samples& samples, SampleRange) {
        ASSIGN_OR_RETURN(picture, PictureJson(estimate, dataset.Describe(), samples));
        return absl::OkStatus();
      });
  // Damaged samples must not hide the estimate that is still served.
  return status.ok() ? picture : PictureJson(estimate, dataset.Describe(), {});
}

// The time tells this dataset from an earlier one of the same name. An estimate may turn stale
// within a version.
std::string TagOf(const Dataset& dataset, const Published& published) {
  return absl::StrCat("\"", published.message.version(), "-",
                      published.message.create_time().nanos(),
                      dataset.IsStale(published) ? "-stale" : "", "\"");
}

absl::StatusOr<Page> EstimatePage(Dataset& dataset, const PageRequest& request) {
  const Target& target = request.target;
  ASSIGN_OR_RETURN(const auto published, dataset.GetEstimate(target.version));
  Page page = JsonPage("");
  page.etag = "W/" + TagOf(dataset, *published);  // Weak, since samples_behind changes.
  if (!IsNews(dataset, *published, request)) {
    page.body.reset();
    return page;
  }
  ASSIGN_OR_RETURN(
      const v1::Estimate estimate,
      ShowEstimate(dataset, *published, v1::ESTIMATE_VIEW_FACTORS, target.component_id));
  if (target.kind == Target::Kind::kPicture) {
    ASSIGN_OR_RETURN(page.body, Picture(dataset, estimate));
  } else if (target.kind == Target::Kind::kFactors) {
    page.body = JsonText(estimate, -1);
  } else {
    ASSIGN_OR_RETURN(const ordered_json json, EstimateToJson(estimate, dataset.Describe()));
    page.body = JsonText(json);
  }
  return page;
}

}  // namespace

bool IsNews(const Dataset& dataset, const Published& published, const PageRequest& request) {
  const Target& target = request.target;
  return published.message.version() > dataset.NewerThan(target.newer_than, target.dataset_uid) &&
         !absl::StrContains(request.known_etags, TagOf(dataset, published));
}

absl::StatusOr<Page> GetPage(Engine& engine, const Metrics& metrics, const PageRequest& request) {
  using enum Target::Kind;
  const auto& [target, scope, known_etags] = request;
  if (target.kind == kDashboard) return Page{"text/html; charset=utf-8", DashboardPage(), ""};
  if (target.kind == kMetrics) {
    return Page{"text/plain; version=0.0.4", metrics.Text(engine, scope), ""};
  }
  if (target.kind == kDatasets) return JsonPage(JsonList(DatasetsIn(engine, scope)));
  if (target.kind == kOverview) return OverviewPage(engine, scope);
  if (target.kind == kJobs) return JobsPage(engine, scope);
  ASSIGN_OR_RETURN(const auto dataset, engine.datasets().Find(DatasetName(target.dataset_id)));
  if (target.kind == kDataset) return JsonPage(JsonText(dataset->Describe()));
  if (target.kind == kEstimates) return HistoryPage(engine, *dataset, target);
  return EstimatePage(*dataset, request);
}

Page ErrorPage(const absl::Status& status) {
  ordered_json json;
  json["error"]["code"] = absl::StatusCodeToString(status.code());
  json["error"]["message"] = std::string(status.message());
  return JsonPage(JsonText(json));
}

}  // namespace mixsense
