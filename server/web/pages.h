// What each HTTP path gives, apart from how it is sent. All of them only read.
#ifndef SERVER_WEB_PAGES_H_
#define SERVER_WEB_PAGES_H_

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/web/metrics.h"

namespace mixsense {

struct Page {
  std::string content_type;
  std::optional<std::string> body;  // Absent if the client has it already.
  std::string etag;                 // Optional.
};

// `known_etags` is the request's If-None-Match.
absl::StatusOr<Page> GetPage(Engine& engine, const Metrics& metrics, const std::string& path,
                             const std::string& known_etags);

// {"error": {"code": "NOT_FOUND", "message": ...}}
Page ErrorPage(const absl::Status& status);

}  // namespace mixsense

#endif  // SERVER_WEB_PAGES_H_
