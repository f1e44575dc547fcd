#include "server/jobs/job_queue.h"

#include <algorithm>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "server/datasets/settings.h"
#include "server/datasets/wire_values.h"
#include "server/log/log.h"

namespace mixsense {
namespace {

// Each job uses all the cores. A second one keeps a short job from waiting behind a long one.
constexpr int kJobThreads = 2;
// Of each dataset, apart from any that are unfinished.
constexpr int kKeptJobs = 100;

absl::Status Interrupted() {
  return absl::AbortedError("the server stopped before the job was done. Refine again.");
}

void SetOutcome(const absl::StatusOr<int64_t>& version, v1::Job& job) {
  job.set_done(true);
  *job.mutable_end_time() = ToProto(absl::Now());
  if (version.ok()) {
    job.set_state(v1::JOB_STATE_SUCCEEDED);
    job.set_estimate_version(*version);
    return;
  }
  job.set_state(absl::IsCancelled(version.status()) ? v1::JOB_STATE_CANCELLED
                                                    : v1::JOB_STATE_FAILED);
  job.mutable_error()->set_code(version.status().raw_code());
  job.mutable_error()->set_message(std::string(version.status().message()));
}

}  // namespace

JobQueue::JobQueue(Catalog& catalog, Upkeep& upkeep, const Launcher* launcher, int max_queued,
                   MonitorWrapper wrap_monitor)
    : catalog_(catalog),
      upkeep_(upkeep),
      launcher_(launcher),
      max_queued_(max_queued),
      wrap_monitor_(std::move(wrap_monitor)),
      threads_(kJobThreads, WorkerPool::Priority::kBackground) {}

absl::Status JobQueue::Load(const Dataset& dataset) {
  ASSIGN_OR_RETURN(const std::vector<int64_t> numbers,
                   catalog_.Keys(dataset.number(), CatalogKind::kJob));
  for (const int64_t number : numbers) {
    ASSIGN_OR_RETURN(const std::string bytes,
                     catalog_.Get(dataset.number(), CatalogKind::kJob, number));
    const auto job = std::make_shared<Job>();
    job->key = {dataset.id(), number};
    job->dataset_number = dataset.number();
    job->taken = true;
    job->message.ParseFromString(bytes);
    if (!job->message.done()) Fail(*job, Interrupted());
    const absl::MutexLock lock(&mutex_);
    jobs_[number] = job;
  }
  return absl::OkStatus();
}

absl::StatusOr<v1::Job> JobQueue::Submit(const std::shared_ptr<Dataset>& dataset,
                                         const v1::ModelOptions& overrides,
                                         const std::string& request_id) {
  RETURN_IF_ERROR(CheckRequestId(request_id));
  const absl::MutexLock submit_lock(&submit_mutex_);
  std::vector<int64_t> kept;  // The dataset's jobs, oldest first.
  {
    const absl::MutexLock lock(&mutex_);
    int queued = 0;
    for (const auto& [number, job] : jobs_) {
      if (!job->taken) ++queued;
      if (job->dataset_number != dataset->number()) continue;
      if (!request_id.empty() && job->message.request_id() == request_id) return job->message;
      kept.push_back(number);
    }
    if (stopping_) return absl::UnavailableError("the server is stopping.");
    if (queued >= max_queued_) {
      return absl::UnavailableError(absl::StrCat("the server is at its limit of ", max_queued_,
                                                 " queued jobs (--max-queued-jobs). Try again."));
    }
    while (kept.size() >= kKeptJobs && jobs_[kept.front()]->message.done()) {
      jobs_.erase(kept.front());
      kept.erase(kept.begin());
    }
  }
  const auto job = std::make_shared<Job>();
  ASSIGN_OR_RETURN(*job->message.mutable_options(), dataset->RefineOptions(overrides));
  ASSIGN_OR_RETURN(const int64_t last, catalog_.GetNumber(kNoDataset, CatalogKind::kLastJobNumber));
  job->key = {dataset->id(), last + 1};
  job->dataset_number = dataset->number();
  job->dataset = dataset;
  job->message.set_name(JobName(job->key));
  job->message.set_state(v1::JOB_STATE_QUEUED);
  job->message.set_request_id(request_id);
  *job->message.mutable_create_time() = ToProto(absl::Now());
  RETURN_IF_ERROR(
      catalog_.Put(kNoDataset, {{CatalogKind::kLastJobNumber, 0, absl::StrCat(job->key.number)}}));
  RETURN_IF_ERROR(catalog_.Put(
      dataset->number(), {{CatalogKind::kJob, job->key.number, job->message.SerializeAsString(),
                           kept.empty() ? 0 : kept.front()}}));
  const absl::MutexLock lock(&mutex_);
  jobs_[job->key.number] = job;
  threads_.Post([this] { RunNext(); });
  return job->message;
}

absl::StatusOr<std::shared_ptr<JobQueue::Job>> JobQueue::Find(const JobKey& key) const {
  const auto job = jobs_.find(key.number);
  if (job != jobs_.end() &&
      (key.dataset_id == kAnyDataset || key.dataset_id == job->second->key.dataset_id)) {
    return job->second;
  }
  return absl::NotFoundError(absl::StrCat("there is no job ", JobName(key),
                                          ". List the jobs to see those that are kept."));
}

absl::StatusOr<v1::Job> JobQueue::Get(const JobKey& key) const {
  const absl::MutexLock lock(&mutex_);
  ASSIGN_OR_RETURN(const std::shared_ptr<Job> job, Find(key));
  return job->message;
}

std::vector<v1::Job> JobQueue::List(const std::string& dataset_id, int64_t before,
                                    int64_t count) const {
  const absl::MutexLock lock(&mutex_);
  std::vector<v1::Job> page;
  for (auto entry = std::make_reverse_iterator(jobs_.lower_bound(before));
       entry != jobs_.rend() && std::ssize(page) < count; ++entry) {
    const Job& job = *entry->second;
    if (dataset_id == kAnyDataset || dataset_id == job.key.dataset_id) page.push_back(job.message);
  }
  return page;
}

absl::StatusOr<v1::Job> JobQueue::Cancel(const JobKey& key) {
  mutex_.Lock();
  const absl::StatusOr<std::shared_ptr<Job>> job = Find(key);
  mutex_.Unlock();
  RETURN_IF_ERROR(job.status());
  Interrupt(**job);
  const absl::MutexLock lock(&mutex_);
  return (*job)->message;
}

void JobQueue::Interrupt(Job& job) {
  job.cancelled = true;
  mutex_.Lock();
  const bool taken = std::exchange(job.taken, true);
  mutex_.Unlock();
  if (!taken) Fail(job, absl::CancelledError("the job was cancelled before it began."));
}

absl::StatusOr<int64_t> JobQueue::Subscribe(const JobKey& key, OnDone on_done) {
  v1::Job done;
  {
    const absl::MutexLock lock(&mutex_);
    ASSIGN_OR_RETURN(const std::shared_ptr<Job> job, Find(key));
    if (!job->message.done()) {
      job->subscribers[++last_subscription_] = std::move(on_done);
      return last_subscription_;
    }
    done = job->message;
  }
  on_done(done);
  return 0;
}

void JobQueue::Unsubscribe(const JobKey& key, int64_t subscription) {
  const absl::MutexLock lock(&mutex_);
  if (const auto job = Find(key); job.ok()) (*job)->subscribers.erase(subscription);
}

void JobQueue::Forget(int64_t dataset) {
  const absl::MutexLock submit_lock(&submit_mutex_);
  std::vector<std::shared_ptr<Job>> forgotten;
  mutex_.Lock();
  std::erase_if(jobs_, [&](const auto& entry) {
    if (entry.second->dataset_number == dataset) forgotten.push_back(entry.second);
    return entry.second->dataset_number == dataset;
  });
  mutex_.Unlock();
  for (const std::shared_ptr<Job>& job : forgotten) Interrupt(*job);
}

void JobQueue::Stop() {
  const absl::MutexLock submit_lock(&submit_mutex_);
  mutex_.Lock();
  stopping_ = true;
  const std::map<int64_t, std::shared_ptr<Job>> jobs = jobs_;
  mutex_.Unlock();
  for (const auto& [number, job] : jobs) Interrupt(*job);
  threads_.Stop();
}

std::shared_ptr<JobQueue::Job> JobQueue::NextToRun() const {
  std::set<int64_t> busy;
  for (const auto& [number, job] : jobs_) {
    if (job->message.done()) continue;
    if (busy.insert(job->dataset_number).second && !job->taken) return job;
  }
  return nullptr;
}

void JobQueue::RunNext() {
  mutex_.Lock();
  const std::shared_ptr<Job> job = stopping_ ? nullptr : NextToRun();
  if (job) job->taken = true;
  mutex_.Unlock();
  if (job) Run(*job);
}

void JobQueue::Run(Job& job) {
  mutex_.Lock();
  const std::shared_ptr<Dataset> dataset = job.dataset;
  const SampleRange range = dataset->samples().range();
  const v1::ModelOptions options = job.message.options();
  job.message.set_state(v1::JOB_STATE_RUNNING);
  job.message.set_stage("reading");
  *job.message.mutable_samples() = ToProto(range);
  *job.message.mutable_start_time() = ToProto(absl::Now());
  mutex_.Unlock();

  const auto show = [&](const Progress& progress) {
    const absl::MutexLock lock(&mutex_);
    job.message.set_stage(progress.stage);
    job.message.set_iteration(progress.iteration);
    progress.loss ? job.message.set_loss(*progress.loss) : job.message.clear_loss();
  };
  // The estimate and the job's success are one commit, so a crash leaves both or neither.
  v1::Job done;
  const auto record = [&](int64_t version) {
    done = Outcome(job, version);
    return Entry{CatalogKind::kJob, job.key.number, done.SerializeAsString()};
  };
  const Monitor monitor{show, &job.cancelled};
  upkeep_.BeginRefine();
  const absl::Status status = dataset->Refine(options, range, launcher_,
                                              launcher_ ? monitor : wrap_monitor_(monitor), record);
  upkeep_.EndRefine();
  status.ok() ? Finish(job, done) : Fail(job, status);
  upkeep_.Poke(dataset);
}

v1::Job JobQueue::Outcome(const Job& job, const absl::StatusOr<int64_t>& version) const {
  const absl::MutexLock lock(&mutex_);
  v1::Job done = job.message;
  SetOutcome(stopping_ && absl::IsCancelled(version.status()) ? Interrupted() : version, done);
  return done;
}

void JobQueue::Fail(Job& job, const absl::Status& cause) {
  const v1::Job done = Outcome(job, cause);
  const absl::Status saved = catalog_.Put(
      job.dataset_number, {{CatalogKind::kJob, job.key.number, done.SerializeAsString()}});
  if (!saved.ok() && !absl::IsNotFound(saved)) LogError(done.name(), ": ", saved.message());
  Finish(job, done);
}

void JobQueue::Finish(Job& job, const v1::Job& done) {
  if (done.has_error()) {
    LogWarning(done.name(), " ended: ", done.error().message());
  } else {
    LogInfo(done.name(), " published version ", done.estimate_version());
  }
  mutex_.Lock();
  job.message = done;
  job.dataset.reset();
  const std::map<int64_t, OnDone> subscribers = std::exchange(job.subscribers, {});
  if (!stopping_) threads_.Post([this] { RunNext(); });
  mutex_.Unlock();
  for (const auto& [subscription, on_done] : subscribers) on_done(done);
}

}  // namespace mixsense
