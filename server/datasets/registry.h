#ifndef SERVER_DATASETS_REGISTRY_H_
#define SERVER_DATASETS_REGISTRY_H_

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "mixsense/v1/dataset.pb.h"
#include "server/datasets/dataset.h"
#include "server/store/store.h"

namespace mixsense {

// A store's datasets, by id. Thread-safe; lookups never wait for the disk.
class Registry {
 public:
  Registry(Store& store, int max_datasets, Dataset::OnChange on_change)
      : store_(store), max_datasets_(max_datasets), on_change_(std::move(on_change)) {}

  // Opens every dataset, logging its progress. One that cannot be opened is listed with its fault
  // and can be deleted; the others serve. Cancelled if `interrupted` is set meanwhile.
  absl::Status Load(const std::atomic<bool>* interrupted = nullptr);

  absl::StatusOr<std::shared_ptr<Dataset>> Create(const std::string& id,
                                                  const v1::Dataset& request);
  // By its resource name.
  absl::StatusOr<std::shared_ptr<Dataset>> Find(absl::string_view name) const;
  // Returns the dataset's number.
  absl::StatusOr<int64_t> Delete(absl::string_view name);

  // The first `count` datasets whose ids come after `after`.
  std::vector<v1::Dataset> Describe(const std::string& after, int64_t count) const;
  // Those that are open.
  std::vector<std::shared_ptr<Dataset>> All() const;

 private:
  struct Slot {
    int64_t number = 0;
    absl::StatusOr<std::shared_ptr<Dataset>> dataset;
  };

  absl::StatusOr<std::shared_ptr<Dataset>> Open(const DatasetRow& row);
  absl::StatusOr<Slot> FindSlot(absl::string_view name) const;

  Store& store_;
  const int max_datasets_;
  const Dataset::OnChange on_change_;

  absl::Mutex change_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);  // Held to create or delete.
  mutable absl::Mutex mutex_;
  std::map<std::string, Slot> slots_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_REGISTRY_H_
