#include "server/rpc/health_service.h"

#include "absl/strings/str_cat.h"
#include "mixsense/v1/service.pb.h"
#include "proto/names.h"

namespace mixsense {
namespace {

bool IsServed(const std::string& service) {
  return service.empty() ||
         service == v1::IngestRequest::descriptor()->file()->service(0)->full_name();
}

HealthService::Response::ServingStatus StatusBy(const Probes& probes) {
  return probes.Ready().ok() ? HealthService::Response::SERVING
                             : HealthService::Response::NOT_SERVING;
}

}  // namespace

absl::Status HealthService::Check(Call& call, const Request& request) const {
  if (!IsServed(request.service())) {
    return absl::NotFoundError(
        absl::StrCat("there is no service ", Quoted(request.service()), "."));
  }
  Response response;
  response.set_status(StatusBy(probes_));
  call.Reply(response);
  return absl::OkStatus();
}

void HealthService::Watch(const std::shared_ptr<Call>& call, const Request& request) {
  mutex_.Lock();
  watchers_[call].known = IsServed(request.service());
  mutex_.Unlock();
  call->OnEnd([this, call] {
    const absl::MutexLock lock(&mutex_);
    watchers_.erase(call);
  });
  Announce();
}

void HealthService::Announce() {
  const absl::MutexLock lock(&mutex_);
  if (watchers_.empty()) return;
  const Response::ServingStatus status = StatusBy(probes_);
  for (auto& [call, watcher] : watchers_) {
    Response response;
    response.set_status(watcher.known ? status : Response::SERVICE_UNKNOWN);
    if (watcher.writing || watcher.sent == response.status()) continue;
    watcher.writing = true;
    watcher.sent = response.status();
    call->Write(response, [this, written = call] {
      const absl::MutexLock lock(&mutex_);
      watchers_[written].writing = false;
    });
  }
}

}  // namespace mixsense
