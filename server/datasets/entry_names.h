#ifndef SERVER_DATASETS_ENTRY_NAMES_H_
#define SERVER_DATASETS_ENTRY_NAMES_H_

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "core/samples/samples.h"
#include "mixsense/v1/estimate.pb.h"
#include "mixsense/v1/samples.pb.h"
#include "server/store/store.h"

namespace mixsense {

// The names of a `named` dataset's rows and columns. A name's index is its place in a list that
// only grows, and the name is on disk before any sample with that index. Thread-safe.
class EntryNames {
 public:
  static absl::StatusOr<std::unique_ptr<EntryNames>> Load(Store& store, int64_t dataset);

  // How many names there are.
  Shape shape() const;

  // Each of these takes a checked view of `batch`, whose indices refer to the batch's own lists,
  // and returns it with the dataset's indices.
  // Stores the names that are new, unless `refusal` is an error: then new names give that error.
  absl::StatusOr<Samples> Admit(const v1::Batch& batch, const Samples& view,
                                const absl::Status& refusal) ABSL_LOCKS_EXCLUDED(mutex_);
  // A name that is new gets an index past shape().
  Samples Look(const v1::Batch& batch, const Samples& view) const;

  // Gives a batch with the dataset's indices lists of its own.
  void Name(v1::Batch& batch) const;
  void Name(v1::Estimate& estimate) const;

 private:
  struct Side {
    std::vector<std::string> names;
    absl::flat_hash_map<std::string, int64_t> indices;
  };

  EntryNames(Store& store, int64_t dataset) : store_(store), dataset_(dataset) {}

  // Also lists the new names in `additions`, in the order of their indices.
  Samples Translate(const v1::Batch& batch, const Samples& view, v1::Batch& additions) const
      ABSL_LOCKS_EXCLUDED(mutex_);
  void Add(const v1::Batch& additions) ABSL_LOCKS_EXCLUDED(mutex_);

  Store& store_;
  const int64_t dataset_;
  absl::Mutex admit_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  std::array<Side, 2> sides_ ABSL_GUARDED_BY(mutex_);  // Rows, then columns.
};

// Entries whose indices are `change(side, index)` of those of one block, in a matrix of `shape`.
// Side 0 is the rows.
Samples Reindexed(const Samples& entries, Shape shape,
                  absl::FunctionRef<double(int side, double index)> change);

}  // namespace mixsense

#endif  // SERVER_DATASETS_ENTRY_NAMES_H_
