#include "server/web/pages.h"

#include <algorithm>
#include <limits>
#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "core/status/macros.h"
#include "proto/json.h"
#include "proto/names.h"
#include "server/jobs/engine.h"
#include "server/pictures/pictures.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

constexpr int kListedJobs = 100;
// Residuals are drawn from the newest samples with at most this many design entries in all,
// and at most this many samples.
constexpr int64_t kPictureEntries = 16 << 20;
constexpr int64_t kPictureSamples = 100'000;

Page JsonPage(std::string body) { return {"application/json; charset=utf-8", std::move(body), ""}; }

absl::Status NoSuchPage(const std::string& path) {
  return absl::NotFoundError(
      absl::StrCat("there is no page ", Quoted(path), ". Try / or /v1/datasets."));
}

absl::StatusOr<std::string> Picture(const Dataset& dataset, const v1::Estimate& estimate) {
  SampleRange newest = dataset.samples().range();
  newest.begin =
      std::max(newest.begin,
               newest.end - std::min(kPictureSamples, kPictureEntries / dataset.design().width()));
  std::string picture;
  RETURN_IF_ERROR(dataset.samples().With(newest, [&](const Samples& samples, SampleRange) {
    ASSIGN_OR_RETURN(picture, PictureJson(estimate, dataset.Describe(), samples));
    return absl::OkStatus();
  }));
  return picture;
}

// `form` is "estimate", "factors" or "picture".
absl::StatusOr<Page> EstimatePage(Dataset& dataset, const std::string& form,
                                  const std::string& known_etags) {
  ASSIGN_OR_RETURN(const auto published, dataset.GetEstimate(0));
  Page page = JsonPage("");
  // Weak, since samples_behind changes within a version. The time tells this dataset from an
  // earlier one of the same name.
  const std::string tag = absl::StrCat("\"", published->message.version(), "-",
                                       published->message.create_time().nanos(), "\"");
  page.etag = "W/" + tag;
  if (absl::StrContains(known_etags, tag)) {
    page.body.reset();
    return page;
  }
  ASSIGN_OR_RETURN(const v1::Estimate estimate,
                   ShowEstimate(dataset, *published, v1::ESTIMATE_VIEW_FACTORS));
  if (form == "picture") {
    ASSIGN_OR_RETURN(page.body, Picture(dataset, estimate));
  } else if (form == "factors") {
    page.body = JsonText(estimate, -1);
  } else {
    ASSIGN_OR_RETURN(const nlohmann::ordered_json json,
                     EstimateToJson(estimate, dataset.Describe()));
    page.body = JsonText(json);
  }
  return page;
}

}  // namespace

absl::StatusOr<Page> GetPage(Engine& engine, const Metrics& metrics, const std::string& path,
                             const std::string& known_etags) {
  constexpr int kAll = std::numeric_limits<int>::max();
  if (path == "/") return Page{"text/html; charset=utf-8", DashboardPage(), ""};
  if (path == "/metrics") return Page{"text/plain; version=0.0.4", metrics.Text(engine), ""};
  if (path == "/v1/datasets") return JsonPage(JsonList(engine.datasets().Describe("", kAll)));
  if (path == "/v1/jobs") {
    return JsonPage(JsonList(engine.jobs().List(std::string(kAnyDataset), kAll, kListedJobs)));
  }
  constexpr absl::string_view kDatasets = "/v1/datasets/";
  if (!absl::StartsWith(path, kDatasets)) return NoSuchPage(path);
  const auto [id, form] = std::pair<std::string, std::string>(
      absl::StrSplit(absl::string_view(path).substr(kDatasets.size()), absl::MaxSplits('/', 1)));
  ASSIGN_OR_RETURN(const auto dataset, engine.datasets().Find(DatasetName(id)));
  if (form.empty()) return JsonPage(JsonText(dataset->Describe()));
  if (form != "estimate" && form != "factors" && form != "picture") return NoSuchPage(path);
  return EstimatePage(*dataset, form, known_etags);
}

Page ErrorPage(const absl::Status& status) {
  nlohmann::ordered_json json;
  json["error"]["code"] = absl::StatusCodeToString(status.code());
  json["error"]["message"] = std::string(status.message());
  return JsonPage(JsonText(json));
}

}  // namespace mixsense
