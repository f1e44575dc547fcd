// What each HTTP path gives, apart from how it is sent. All of them only read.
#ifndef SERVER_WEB_PAGES_H_
#define SERVER_WEB_PAGES_H_

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/rpc/access.h"
#include "server/web/metrics.h"
#include "server/web/target.h"

namespace mixsense {

class Dataset;
struct Published;

struct Page {
  std::string content_type;
  std::optional<std::string> body;  // Absent if the client has it already.
  std::string etag;                 // Optional.
};

struct PageRequest {
  Target target;
  Scope scope;              // It covers the target's dataset.
  std::string known_etags;  // If-None-Match.
};

absl::StatusOr<Page> GetPage(Engine& engine, const Metrics& metrics, const PageRequest& request);

// Whether the client lacks this version. Never blocks.
bool IsNews(const Dataset& dataset, const Published& published, const PageRequest& request);

// {"error": {"code": "NOT_FOUND", "message": ...}}
Page ErrorPage(const absl::Status& status);

}  // namespace mixsense

#endif  // SERVER_WEB_PAGES_H_
