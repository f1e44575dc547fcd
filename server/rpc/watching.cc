// The calls that wait for something to happen. They hold no thread meanwhile.
#include <grpcpp/alarm.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "proto/names.h"
#include "server/datasets/wire_values.h"
#include "server/rpc/stream_handlers.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

// Far beyond any wait, and far from overflowing a clock.
constexpr absl::Duration kLongestTimeout = absl::Hours(24 * 365);

// Has at most one estimate on its way. When that has left, it sends whatever is newest by then, so
// a stalled reader costs one message and holds nobody up.
class Watcher : public std::enable_shared_from_this<Watcher> {
 public:
  Watcher(const Backend& backend, std::shared_ptr<Call> call, std::shared_ptr<Dataset> dataset,
          const v1::WatchEstimatesRequest& request)
      : backend_(backend),
        call_(std::move(call)),
        dataset_(std::move(dataset)),
        view_(request.view()),
        sent_(dataset_->NewerThan(request.newer_than(), request.dataset_uid())) {}

  void SendIfNewer() {
    if (dataset_->estimates().closed()) {
      return call_->Finish(
          absl::NotFoundError(absl::StrCat("dataset ", Quoted(dataset_->id()), " was deleted.")));
    }
    std::shared_ptr<const Published> latest;
    {
      const absl::MutexLock lock(&mutex_);
      latest = dataset_->estimates().Latest();
      if (writing_ || !latest || latest->message.version() <= sent_) return;
      writing_ = true;
      sent_ = latest->message.version();
    }
    if (view_ != v1::ESTIMATE_VIEW_DENSE) return Send(*latest);
    backend_.readers.Post([self = shared_from_this(), latest] { self->Send(*latest); });
  }

 private:
  void Send(const Published& published) {
    const absl::StatusOr<v1::Estimate> estimate = ShowEstimate(*dataset_, published, view_);
    if (!estimate.ok()) return call_->Finish(estimate.status());
    call_->Write(*estimate, [self = shared_from_this()] {
      self->mutex_.Lock();
      self->writing_ = false;
      self->mutex_.Unlock();
      self->SendIfNewer();
    });
  }

  const Backend& backend_;
  const std::shared_ptr<Call> call_;
  const std::shared_ptr<Dataset> dataset_;
  const v1::EstimateView view_;

  absl::Mutex mutex_;
  int64_t sent_ ABSL_GUARDED_BY(mutex_);
  bool writing_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace

absl::Status ServeWatchEstimates(const Backend& backend, const std::shared_ptr<Call>& call,
                                 const v1::WatchEstimatesRequest& request) {
  ASSIGN_OR_RETURN(const auto dataset, backend.engine.datasets().Find(request.dataset()));
  v1::Estimate empty;
  RETURN_IF_ERROR(ApplyView(request.view(), &empty));  // An unknown view fails now, not later.
  const auto watcher = std::make_shared<Watcher>(backend, call, dataset, request);
  const int64_t subscription =
      dataset->estimates().Subscribe([watcher] { watcher->SendIfNewer(); });
  call->OnEnd([dataset, subscription] { dataset->estimates().Unsubscribe(subscription); });
  watcher->SendIfNewer();
  return absl::OkStatus();
}

absl::Status ServeWaitJob(const Backend& backend, const std::shared_ptr<Call>& call,
                          const v1::WaitJobRequest& request) {
  JobQueue& jobs = backend.engine.jobs();
  ASSIGN_OR_RETURN(const JobKey key, ParseJobName(request.name()));
  ASSIGN_OR_RETURN(const int64_t subscription,
                   jobs.Subscribe(key, [call](const v1::Job& job) { call->Reply(job); }));
  call->OnEnd([&jobs, key, subscription] { jobs.Unsubscribe(key, subscription); });
  if (!request.has_timeout()) return absl::OkStatus();

  const absl::Duration timeout =
      std::clamp(FromProto(request.timeout()), absl::ZeroDuration(), kLongestTimeout);
  const auto alarm = std::make_shared<grpc::Alarm>();
  alarm->Set(absl::ToChronoTime(absl::Now() + timeout), [&jobs, key, call](bool expired) {
    if (!expired) return;
    const absl::StatusOr<v1::Job> job = jobs.Get(key);
    job.ok() ? call->Reply(*job) : call->Finish(job.status());
  });
  call->OnEnd([alarm] { alarm->Cancel(); });
  return absl::OkStatus();
}

}  // namespace mixsense
