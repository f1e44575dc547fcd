// One dataset's life: its settings, its samples, their moments, and its estimates.
#ifndef SERVER_DATASETS_DATASET_H_
#define SERVER_DATASETS_DATASET_H_

#include <google/protobuf/field_mask.pb.h>

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/synchronization/mutex.h"
#include "absl/time/time.h"
#include "core/online/refresher.h"
#include "core/samples/monitor.h"
#include "mixsense/v1/dataset.pb.h"
#include "server/datasets/entry_names.h"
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
  const std::string& uid() const { return uid_; }
  int64_t number() const { return samples_.log().dataset(); }
  Design design() const { return samples_.design(); }
  // Null unless the dataset is `named`.
  const EntryNames* names() const { return names_.get(); }
  const HeldSamples& samples() const { return samples_; }
  EstimateHistory& estimates() const { return *estimates_; }

  v1::Dataset Describe() const;
  absl::Status Update(const v1::Dataset& changes, const google::protobuf::FieldMask& mask);

  // Checks a batch and writes it. It may be acknowledged once Sync has succeeded.
  absl::StatusOr<Appended> Append(const v1::Batch& batch, absl::string_view request_id);
  absl::Status Sync(const Appended& appended);
  absl::Time last_ingest() const;
  // The samples of the batch, or of the whole upload, that had this id.
  absl::StatusOr<std::vector<SampleRange>> FindRequest(absl::string_view request_id) const;
  // Durable once it returns. Gives the number of samples that the dataset lost.
  absl::StatusOr<int64_t> Retract(const std::vector<SampleRange>& ranges);
  // A checked view of the batch, to apply `mixture` to. Errors start with `place`.
  absl::StatusOr<Samples> ToApply(const v1::Batch& batch, const Mixture& mixture,
                                  bool needs_responses, absl::string_view place = "") const;

  // Of every sample acknowledged before the call. It sums those that the moments lack.
  absl::StatusOr<v1::Moments> GetMoments(bool full);
  // The version given, or the latest for 0, which never waits.
  absl::StatusOr<std::shared_ptr<const Published>> GetEstimate(int64_t version) const;
  // Calls `ready`, which must not block, at once; or from Maintain, if that is about to try for the
  // first provisional estimate. So a client that ingests and then asks gets that estimate.
  void WhenReadable(const std::function<void()>& ready);
  bool has_waiting_readers() const;
  // Releases those who wait, now and later.
  void StopWaiting();
  // The version that a client has, given the uid that came with it, if any.
  int64_t NewerThan(int64_t version, const std::string& uid) const {
    return uid.empty() || uid == uid_ ? version : 0;
  }
  // Why the latest estimate no longer describes the dataset, as a finding; nothing if it does, or
  // for an older version.
  std::optional<Finding> Staleness(const Published& published) const;
  bool IsStale(const Published& published) const { return Staleness(published).has_value(); }

  // Brings the moments up to date, frees the space of dropped and retracted samples, and publishes
  // a provisional estimate if there is no refined one.
  absl::Status Maintain(const Monitor& monitor);

  // The dataset's options with `overrides` laid over them, if a Refine could run with those.
  absl::StatusOr<v1::ModelOptions> RefineOptions(const v1::ModelOptions& overrides) const;
  // Fits the samples in `range` and publishes the result, in one commit with what `record` gives
  // for its version. It waits for a running Refresh, so cancel that first. Without a launcher, the
  // fit runs in this process.
  absl::Status Refine(const v1::ModelOptions& options, SampleRange range, const Launcher* launcher,
                      const Monitor& monitor, absl::FunctionRef<Entry(int64_t version)> record);

  // What the refresh policy asks for now. kNone while a Refine runs.
  RefreshStep NextRefresh();
  // Takes a step that NextRefresh gave, and publishes the result.
  absl::Status Refresh(RefreshStep step, const Monitor& monitor);

  // Spares the next start from reading the samples again. It first sums those that the moments
  // lack, until the monitor cancels that.
  absl::Status Checkpoint(const Monitor& monitor);

 private:
  // What a fit that began now would rest on.
  struct Basis {
    FitOptions options;
    Selection held;
    // Rises with each retraction and each update that calls for a new fit.
    int64_t revision = 0;
  };
  struct WaitingReader {
    int64_t end = 0;  // Of the samples when it came.
    std::function<void()> ready;
  };

  Dataset(Store& store, std::string id, Design design, v1::Dataset settings,
          std::shared_ptr<SampleLog> log, std::unique_ptr<EntryNames> names, OnChange on_change);

  absl::Status About(const absl::Status& status, absl::string_view place = "") const;
  absl::StatusOr<Samples> View(const v1::Batch& batch, bool needs_responses) const;
  absl::StatusOr<Samples> ToStore(const v1::Batch& batch, absl::string_view request_id);
  absl::Status CheckStoredResponses(Family family) const;

  absl::StatusOr<Basis> CurrentBasis() const;
  int64_t revision() const ABSL_LOCKS_EXCLUDED(mutex_);
  // Why the moments can give no provisional estimate, however many samples come.
  absl::Status CheckHasStageTwo() const ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status MaintainAlone(const Monitor& monitor) ABSL_EXCLUSIVE_LOCKS_REQUIRED(maintain_mutex_);
  absl::Status PublishProvisional(const MomentsOfRange& current, const Basis& basis)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(maintain_mutex_);
  void ReleaseReaders(SampleRange tried) ABSL_LOCKS_EXCLUDED(mutex_);

  // Narrows `fitted` to the samples that were still there.
  absl::StatusOr<Estimate> FitRange(const v1::ModelOptions& options, Selection& fitted,
                                    const Launcher* launcher, const Monitor& monitor) const;
  RefreshStep PlanRefresh(const Basis& basis) ABSL_EXCLUSIVE_LOCKS_REQUIRED(fit_mutex_);
  absl::Status refresh_failure() const ABSL_LOCKS_EXCLUDED(mutex_);
  absl::Status TakeStep(RefreshStep step, const Monitor& monitor)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(fit_mutex_);

  Store& store_;
  const std::string id_;
  const std::string uid_;
  const int64_t gate_count_;
  const OnChange on_change_;
  const std::unique_ptr<EntryNames> names_;
  HeldSamples samples_;
  MomentKeeper moments_;
  std::unique_ptr<EstimateHistory> estimates_;  // Set by Open alone.

  absl::Mutex maintain_mutex_;
  // The end of the samples, and the revision, of the last try for a provisional estimate that
  // failed.
  std::optional<std::pair<int64_t, int64_t>> provisional_try_ ABSL_GUARDED_BY(maintain_mutex_);

  absl::Mutex fit_mutex_;  // Held for the whole of a Refine or Refresh.
  // It numbers samples by their positions, so it is made anew for each revision.
  Refresher refresher_ ABSL_GUARDED_BY(fit_mutex_);
  std::optional<int64_t> refresher_revision_ ABSL_GUARDED_BY(fit_mutex_);

  absl::Mutex update_mutex_ ABSL_ACQUIRED_BEFORE(mutex_);  // Held while the revision may change.
  mutable absl::Mutex mutex_;
  v1::Dataset settings_ ABSL_GUARDED_BY(mutex_);
  int64_t settings_revision_ ABSL_GUARDED_BY(mutex_) = 0;
  // The dataset's options or the last Refine's, whichever were given later.
  v1::ModelOptions refresh_options_ ABSL_GUARDED_BY(mutex_);
  int64_t options_updates_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Time last_ingest_ ABSL_GUARDED_BY(mutex_) = absl::InfinitePast();
  absl::Duration refresh_duration_ ABSL_GUARDED_BY(mutex_);
  SampleRange maintained_ ABSL_GUARDED_BY(mutex_);  // Held when the last Maintain began.
  absl::Status provisional_failure_ ABSL_GUARDED_BY(mutex_);
  // Why the last refresh could not fit the samples with the options, unless a fit has worked since.
  absl::Status refresh_failure_ ABSL_GUARDED_BY(mutex_);
  std::vector<WaitingReader> waiting_readers_ ABSL_GUARDED_BY(mutex_);
  bool readers_may_wait_ ABSL_GUARDED_BY(mutex_) = true;
};

}  // namespace mixsense

#endif  // SERVER_DATASETS_DATASET_H_
