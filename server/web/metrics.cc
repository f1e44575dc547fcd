#include "server/web/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>
#include <unistd.h>

#include <ctime>
#include <fstream>
#include <limits>
#include <map>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "proto/json.h"
#include "proto/names.h"
#include "server/datasets/wire_values.h"
#include "server/jobs/engine.h"
#include "server/rpc/scoping.h"
#include "server/rpc/unary_handlers.h"

namespace mixsense {
namespace {

using Labels = std::vector<prometheus::ClientMetric::Label>;

// Values that are read at each scrape, so a deleted dataset leaves no series behind.
class Readings {
 public:
  // A name that ends in _total makes a counter.
  void Add(const std::string& name, const std::string& help, const Labels& labels, double value) {
    prometheus::MetricFamily& family = families_[name];
    family.name = name;
    family.help = help;
    family.type = absl::EndsWith(name, "_total") ? prometheus::MetricType::Counter
                                                 : prometheus::MetricType::Gauge;
    prometheus::ClientMetric& metric = family.metric.emplace_back();
    metric.label = labels;
    metric.counter.value = metric.gauge.value = value;
  }

  void MoveTo(std::vector<prometheus::MetricFamily>& all) {
    for (auto& [name, family] : families_) all.push_back(std::move(family));
  }

 private:
  std::map<std::string, prometheus::MetricFamily> families_;
};

void ReadEstimate(const Dataset& dataset, const Published& published, const Labels& labels,
                  Readings& readings) {
  const v1::Estimate& estimate = published.message;
  readings.Add("mixsense_estimate_version", "The newest version.", labels, estimate.version());
  readings.Add("mixsense_estimate_converged", "1 if its status is CONVERGED.", labels,
               estimate.status() == v1::ESTIMATE_STATUS_CONVERGED);
  readings.Add("mixsense_estimate_components", "Its number of components.", labels,
               estimate.components_size());
  readings.Add("mixsense_estimate_samples_behind", "Samples that are newer than it.", labels,
               SamplesBehind(dataset, published));
  readings.Add("mixsense_estimate_stale", "1 if it has the finding stale.", labels,
               dataset.IsStale(published));
  readings.Add("mixsense_estimate_unexplained_ratio",
               "The share of the newest samples that the version before it did not explain.",
               labels, estimate.forecast().unexplained_fraction());
}

void ReadActivity(const std::shared_ptr<Dataset>& dataset, const Upkeep& upkeep,
                  const Labels& labels, Readings& readings) {
  readings.Add("mixsense_dataset_watchers", "Watches and HTTP requests that wait for an estimate.",
               labels, dataset->estimates().subscriber_count());
  readings.Add("mixsense_dataset_maintenance_pending",
               "1 while work on its moments or its window is under way or planned.", labels,
               upkeep.maintenance().IsPending(dataset));
  readings.Add("mixsense_dataset_refresh_pending", "1 while a refresh is under way or planned.",
               labels, upkeep.refreshes().IsPending(dataset));
}

void ReadDatasets(Engine& engine, const Scope& scope, Readings& readings) {
  Registry& registry = engine.datasets();
  for (const v1::Dataset& dataset : registry.Describe("", std::numeric_limits<int>::max())) {
    if (!IsInScope(scope, dataset.name())) continue;
    const Labels labels = {{"dataset", ParseDatasetName(dataset.name()).value_or("")}};
    readings.Add("mixsense_dataset_samples", "Samples held.", labels, dataset.sample_count());
    readings.Add("mixsense_dataset_ingested_samples_total", "Samples ever acknowledged.", labels,
                 dataset.samples().end());
    readings.Add("mixsense_dataset_disk_bytes", "The size of the sample files.", labels,
                 dataset.disk_bytes());
    readings.Add("mixsense_dataset_fault", "1 if a file is damaged or writes have failed for good.",
                 labels, !dataset.fault().empty());
    readings.Add("mixsense_dataset_refresh_seconds_total", "Time spent in refreshes.", labels,
                 absl::ToDoubleSeconds(FromProto(dataset.refresh_duration())));
    const auto open = registry.Find(dataset.name());
    if (!open.ok()) continue;
    ReadActivity(*open, engine.upkeep(), labels, readings);
    if (const auto latest = (*open)->estimates().Latest()) {
      ReadEstimate(**open, *latest, labels, readings);
    }
  }
}

void ReadJobs(const JobQueue& jobs, const Scope& scope, Readings& readings) {
  constexpr int64_t kAll = std::numeric_limits<int64_t>::max();
  std::map<v1::JobState, int> counts;
  for (const v1::Job& job : jobs.List(std::string(kAnyDataset), kAll, kAll)) {
    if (IsInScope(scope, job.name())) ++counts[job.state()];
  }
  for (int state = v1::JOB_STATE_QUEUED; state <= v1::JobState_MAX; ++state) {
    readings.Add("mixsense_jobs", "The jobs that are kept, by state.",
                 {{"state", Word(*v1::JobState_descriptor(), state)}},
                 counts[static_cast<v1::JobState>(state)]);
  }
}

void ReadProcess(Readings& readings) {
  int64_t pages = 0;
  int64_t resident = 0;
  int64_t of_files = 0;
  std::ifstream("/proc/self/statm") >> pages >> resident >> of_files;
  readings.Add("mixsense_memory_bytes", "Resident memory, apart from mapped files.", {},
               (resident - of_files) * getpagesize());
  readings.Add("process_cpu_seconds_total", "User and system time.", {},
               static_cast<double>(std::clock()) / CLOCKS_PER_SEC);
  if (const auto files = ListDirectory("/proc/self/fd"); files.ok()) {
    readings.Add("process_open_fds", "Open file descriptors.", {}, files->size());
  }
}

}  // namespace

struct Metrics::Calls {
  prometheus::Registry registry;
  prometheus::Family<prometheus::Counter>& counts = prometheus::BuildCounter()
                                                        .Name("mixsense_calls_total")
                                                        .Help("Calls that have ended.")
                                                        .Register(registry);
  prometheus::Family<prometheus::Histogram>& durations = prometheus::BuildHistogram()
                                                             .Name("mixsense_call_duration_seconds")
                                                             .Help("How long they took.")
                                                             .Register(registry);
  const prometheus::Histogram::BucketBoundaries buckets = {0.001, 0.003, 0.01, 0.03, 0.1,
                                                           0.3,   1,     3,    10,   60};
};

Metrics::Metrics() : calls_(std::make_unique<Calls>()) {}
Metrics::~Metrics() = default;

void Metrics::CountCall(const std::string& method, absl::StatusCode code, absl::Duration duration) {
  calls_->counts.Add({{"method", method}, {"code", absl::StatusCodeToString(code)}}).Increment();
  calls_->durations.Add({{"method", method}}, calls_->buckets)
      .Observe(absl::ToDoubleSeconds(duration));
}

void Metrics::NoteIntake(int64_t held_bytes, int64_t waiting) {
  request_bytes_ = held_bytes;
  requests_waiting_ = waiting;
}

std::string Metrics::Text(Engine& engine, const Scope& scope) const {
  Readings readings;
  ReadDatasets(engine, scope, readings);
  ReadJobs(engine.jobs(), scope, readings);
  std::vector<prometheus::MetricFamily> families;
  if (scope.is_whole()) {
    ReadProcess(readings);
    readings.Add("mixsense_request_bytes", "Whole requests that are held in memory.", {},
                 request_bytes_);
    readings.Add("mixsense_requests_waiting", "Requests that wait for room in memory.", {},
                 requests_waiting_);
    families = calls_->registry.Collect();
  }
  readings.MoveTo(families);
  return prometheus::TextSerializer().Serialize(families);
}

}  // namespace mixsense
