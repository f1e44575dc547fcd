#include "server/rpc/scoping.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

// Asks for no more items than the page still lacks. A page that has a successor then ends on an
// item within the scope, so its token tells nothing of the others.
template <typename Request, typename Response, typename Items>
absl::StatusOr<Response> FilteredPage(Engine& engine, const Scope& scope, Request request,
                                      absl::StatusOr<Response> (*list)(Engine&, const Request&),
                                      Items* (Response::*items)()) {
  Response filtered;
  Items& kept = *(filtered.*items)();
  for (int size = 0;;) {
    ASSIGN_OR_RETURN(Response page, list(engine, request));
    size = std::max(size, (page.*items)()->size());  // That of the first, if more follow.
    for (auto& item : *(page.*items)()) {
      if (IsInScope(scope, item.name())) kept.Add(std::move(item));
    }
    filtered.set_next_page_token(page.next_page_token());
    if (page.next_page_token().empty() || kept.size() == size) return filtered;
    request.set_page_token(page.next_page_token());
    request.set_page_size(size - kept.size());
  }
}

}  // namespace

absl::Status CheckDatasetInScope(const Scope& scope, const std::string& name) {
  ASSIGN_OR_RETURN(const std::string id, ParseDatasetName(name));
  return scope.Check(id);
}

absl::Status CheckJobInScope(Engine& engine, const Scope& scope, const std::string& name) {
  ASSIGN_OR_RETURN(const JobKey key, ParseJobName(name));
  if (key.dataset_id != kAnyDataset) return scope.Check(key.dataset_id);
  const absl::StatusOr<v1::Job> job = engine.jobs().Get(key);
  if (job.ok() && IsInScope(scope, job->name())) return absl::OkStatus();
  return absl::NotFoundError(
      absl::StrCat("there is no job ", JobName(key), " among this token's datasets."));
}

bool IsInScope(const Scope& scope, absl::string_view name) {
  return scope.Covers(absl::StripPrefix(name, DatasetName("")));
}

absl::StatusOr<v1::ListDatasetsResponse> ListDatasetsInScope(
    Engine& engine, const Scope& scope, const v1::ListDatasetsRequest& request) {
  return FilteredPage(engine, scope, request, &HandleListDatasets,
                      &v1::ListDatasetsResponse::mutable_datasets);
}

absl::StatusOr<v1::ListJobsResponse> ListJobsInScope(Engine& engine, const Scope& scope,
                                                     const v1::ListJobsRequest& request) {
  return FilteredPage(engine, scope, request, &HandleListJobs, &v1::ListJobsResponse::mutable_jobs);
}

}  // namespace mixsense
