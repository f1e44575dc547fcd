#ifndef SERVER_DATASETS_ESTIMATE_HISTORY_H_
#define SERVER_DATASETS_ESTIMATE_HISTORY_H_

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "core/model/estimate.h"
#include "core/online/component_ids.h"
#include "core/samples/sample_range.h"
#include "mixsense/v1/estimate.pb.h"
#include "server/datasets/held_samples.h"
#include "server/store/catalog.h"

namespace mixsense {

// One version, as a value and as a message in ESTIMATE_VIEW_FACTORS.
struct Published {
  Estimate estimate;
  v1::Estimate message;
  int64_t revision = 0;  // The dataset's when the fit began. Known for the latest version alone.
};

// A dataset's estimates. A version is on disk before anyone sees it, so no version number or
// component id is ever used twice. Thread-safe; Latest never waits for a fit or the disk.
class EstimateHistory {
 public:
  // If the newest version is damaged, there is no latest one, and `samples` notes the damage.
  static absl::StatusOr<std::unique_ptr<EstimateHistory>> Load(const HeldSamples& samples,
                                                               Catalog& catalog);

  // Null if there is none.
  std::shared_ptr<const Published> Latest() const;
  // NotFound unless the version is kept.
  absl::StatusOr<std::shared_ptr<const Published>> Get(int64_t version) const;
  // Those that are kept, rising.
  absl::StatusOr<std::vector<int64_t>> Versions() const;

  // Makes `estimate`, which rests on `range`, the next version: gives its components their ids,
  // scores the previous version, and stores what `entries` gives for its number along with it. A
  // provisional estimate never replaces a refined one; it is dropped.
  absl::Status Publish(Estimate estimate, SampleRange range, int64_t revision,
                       const std::function<std::vector<Entry>(int64_t version)>& entries = nullptr);

  // Calls `on_change` after each new version and after Close, on the thread that caused it. It
  // must not block. A call may still arrive just after Unsubscribe.
  int64_t Subscribe(std::function<void()> on_change);
  void Unsubscribe(int64_t subscription);
  int64_t subscriber_count() const;
  // Says that no more versions will come.
  void Close();
  bool closed() const;

 private:
  EstimateHistory(const HeldSamples& samples, Catalog& catalog)
      : samples_(samples), catalog_(catalog) {}

  absl::Status Relate(const Published* previous, SampleRange range, Published& next) const
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(publish_mutex_);
  void Notify() const ABSL_LOCKS_EXCLUDED(mutex_);

  const HeldSamples& samples_;
  Catalog& catalog_;

  absl::Mutex publish_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  Lineage lineage_ ABSL_GUARDED_BY(publish_mutex_);
  int64_t last_version_ ABSL_GUARDED_BY(publish_mutex_) = 0;

  mutable absl::Mutex mutex_;
  std::shared_ptr<const Published> latest_ ABSL_GUARDED_BY(mutex_);
  std::map<int64_t, std::function<void()>> subscribers_ ABSL_GUARDED_BY(mutex_);
  int64_t last_subscription_ ABSL_GUARDED_BY(mutex_) = 0;
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_ESTIMATE_HISTORY_H_
