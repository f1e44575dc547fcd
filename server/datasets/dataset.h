// One dataset's life: its settings, its samples, their moments, and its estimates.
#ifndef SERVER_DATASETS_DATASET_H_
#define SERVER_DATASETS_DATASET_H_

#include <google/protobuf/field_mask.pb.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "core/online/refresher.h"
#include "core/samples/monitor.h"
#include "mixsense/v1/dataset.pb.h"
#include "server/datasets/estimate_history.h"
#include "server/datasets/held_samples.h"
#include "server/datasets/moment_keeper.h"
#include "server/launcher/launcher.h"
#include "server/store/store.h"

namespace mixsense {

// Thread-safe. It has no thread of its own: `on_change` tells its owner when there is work for
// Maintain and Refresh.
class Dataset : public std::enable_shared_from_this<Dataset> {
 public:
  using OnChange = std::function<void(const std::shared_ptr<Dataset>&, int64_t new_samples)>;

  static absl::StatusOr<std::shared_ptr<Dataset>> Open(Store& store, v1::Dataset settings,
                                                       std::shared_ptr<SampleLog> log,
                                                       OnChange on_change);

  const std::string& id() const { return id_; }
  int64_t number() const { return samples_.log().dataset(); }
  const Design& design() const { return design_; }
  const HeldSamples& samples() const { return samples_; }
  EstimateHistory& estimates() const { return *estimates_; }

  v1::Dataset Describe() const;
  absl::Status Update(const v1::Dataset& changes, const google::protobuf::FieldMask& mask);

  // A view of the batch, once its shapes and every value are checked. Errors start with `place`.
  absl::StatusOr<Samples> Checked(const v1::Batch& batch, bool needs_responses,
                                  absl::string_view place = "") const;
  // Checks a batch and writes it. It may be acknowledged once Sync has succeeded.
  absl::StatusOr<Appended> Append(const v1::Batch& batch, absl::string_view request_id);
  absl::Status Sync(const Appended& appended);
  absl::Time last_ingest() const;

  // Of every sample acknowledged before the call.
  absl::StatusOr<v1::Moments> GetMoments(bool full);
  // The version given, or the latest for 0. If there is none yet, it tries for a provisional one.
  absl::StatusOr<std::shared_ptr<const Published>> GetEstimate(int64_t version);

  // Brings the moments up to date, frees the files behind the window, and publishes a provisional
  // estimate if there is no refined one.
  absl::Status Maintain(const Monitor& monitor);

  // The dataset's options with `overrides` laid over them, if a Refine could run with those.
  absl::StatusOr<v1::ModelOptions> RefineOptions(const v1::ModelOptions& overrides) const;
  // Fits the samples in `range` and publishes the result; returns its version. It waits for a
  // running Refresh, so cancel that first. Without a launcher, the fit runs in this process.
  absl::StatusOr<int64_t> Refine(const v1::ModelOptions& options, SampleRange range,
                                 const Launcher* launcher, const Monitor& monitor);

  // What the refresh policy asks for now. kNone while a Refine runs.
  RefreshStep NextRefresh();
  // Takes a step that NextRefresh gave, and publishes the result.
  absl::Status Refresh(RefreshStep step, const Monitor& monitor);

  // Spares the next start from reading the samples again. It first sums those that the moments
  // lack, until the monitor cancels that.
  absl::Status Checkpoint(const Monitor& monitor);

 private:
  Dataset(Store& store, std::string id, Design design, v1::Dataset settings,
          std::shared_ptr<SampleLog> log, OnChange on_change);

  absl::StatusOr<FitOptions> RefreshOptions() const;
  // Narrows `range` to the samples that were still there.
  absl::StatusOr<Estimate> FitRange(const v1::ModelOptions& options, SampleRange& range,
                                    const Launcher* launcher, const Monitor& monitor) const;
  absl::Status PublishProvisional(const MomentsOfRange& current, const FitOptions& options)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(maintain_mutex_);
  absl::Status TakeStep(RefreshStep step, const Monitor& monitor)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(fit_mutex_);
  void ResumeRefresher() ABSL_EXCLUSIVE_LOCKS_REQUIRED(fit_mutex_);

  Store& store_;
  const std::string id_;
  const Design design_;
  const OnChange on_change_;
  HeldSamples samples_;
  MomentKeeper moments_;
  std::unique_ptr<EstimateHistory> estimates_;  // Set by Open alone.

  absl::Mutex maintain_mutex_;
  // The samples of the last try for a provisional estimate, and why it failed, if it did.
  std::optional<SampleRange> provisional_samples_ ABSL_GUARDED_BY(maintain_mutex_);
  absl::Status provisional_failure_ ABSL_GUARDED_BY(maintain_mutex_);

  absl::Mutex fit_mutex_;  // Held for the whole of a Refine or Refresh.
  Refresher refresher_ ABSL_GUARDED_BY(fit_mutex_);

  absl::Mutex update_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);
  mutable absl::Mutex mutex_;
  v1::Dataset settings_ ABSL_GUARDED_BY(mutex_);
  // The dataset's options or the last Refine's, whichever were given later.
  v1::ModelOptions refresh_options_ ABSL_GUARDED_BY(mutex_);
  absl::Time last_ingest_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  absl::Duration refresh_duration_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_DATASET_H_
