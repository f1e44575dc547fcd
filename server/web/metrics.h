#ifndef SERVER_WEB_METRICS_H_
#define SERVER_WEB_METRICS_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "absl/time/time.h"
#include "server/rpc/access.h"

namespace mixsense {

class Engine;

// What /metrics shows. docs/monitoring.md lists it. Thread-safe.
class Metrics {
 public:
  Metrics();
  ~Metrics();

  void CountCall(const std::string& method, absl::StatusCode code, absl::Duration duration);
  void NoteIntake(int64_t held_bytes, int64_t waiting);
  // In Prometheus's text format: the datasets and jobs within the scope as they are; and, if that
  // is whole, the calls so far and the process.
  std::string Text(Engine& engine, const Scope& scope) const;

 private:
  struct Calls;

  const std::unique_ptr<Calls> calls_;
  std::atomic<int64_t> request_bytes_ = 0;
  std::atomic<int64_t> requests_waiting_ = 0;
};

}  // namespace mixsense

#endif  // SERVER_WEB_METRICS_H_
