// The C++ client of a mixsense server.
#ifndef CLIENT_CPP_CLIENT_H_
#define CLIENT_CPP_CLIENT_H_

#include <Eigen/Core>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cpp/client_options.h"
#include "core/samples/samples.h"
#include "mixsense/v1/service.pb.h"

namespace mixsense {

class Connection;

// For a dataset of entries with names: what the indices of some samples stand for.
struct EntryNames {
  std::vector<std::string> rows = {};
  std::vector<std::string> cols = {};
};

struct IngestOptions {
  // Names this upload; each batch's request id is made from it. Repeating an upload under its id
  // stores nothing twice. Empty: a new id.
  std::string request_id;
  // Samples to pass over: what `on_progress` last reported of an earlier attempt.
  int64_t skip = 0;
  // Told how many of the samples are on the server's disk, after each batch. Optional.
  std::function<void(int64_t stored)> on_progress;
  EntryNames names = {};
  // For an upload in several calls under one id: how many samples the earlier calls sent.
  int64_t sent_before = 0;
};

struct IngestResult {
  int64_t added = 0;
  int64_t duplicates = 0;                 // Samples that an earlier request had stored.
  std::vector<SampleRange> samples = {};  // The numbers of both kinds in the dataset.
};

// The fields of PredictResponse and ClassifyResponse, for all the samples.
struct PredictResult {
  int64_t version = 0;
  std::vector<int64_t> component_ids;
  Eigen::MatrixXd by_component;
  Eigen::VectorXd mean;
  Eigen::VectorXd sd = {};  // Empty for a provisional estimate.
  std::vector<int64_t> unseen = {};
};

struct ClassifyResult {
  int64_t version = 0;
  std::vector<int64_t> component_ids;
  Eigen::MatrixXd responsibilities;
  Eigen::VectorXd log_likelihoods;
};

// An id that no other request has.
std::string NewRequestId();

// Each method is the RPC of that name in service.proto, with these services: `dataset` is a bare
// name such as "scans"; large inputs are split and lists come whole; and a call waits and tries
// again, without doing anything twice, while the server is overloaded or restarting.
// Thread-safe. Copies share one connection.
class Client {
 public:
  // Checks the options. The first call makes contact.
  static absl::StatusOr<Client> Connect(ClientOptions options);

  absl::StatusOr<v1::Dataset> CreateDataset(const std::string& dataset,
                                            const v1::Dataset& settings) const;
  absl::StatusOr<v1::Dataset> GetDataset(const std::string& dataset) const;
  absl::StatusOr<std::vector<v1::Dataset>> ListDatasets() const;
  absl::StatusOr<v1::Dataset> UpdateDataset(const std::string& dataset, const v1::Dataset& settings,
                                            const std::vector<std::string>& fields) const;
  absl::Status DeleteDataset(const std::string& dataset) const;

  // Sends the designs from where they lie, in order, with many batches in flight. After an error,
  // the samples that `on_progress` reported are stored, and later ones may be.
  absl::StatusOr<IngestResult> Ingest(const std::string& dataset, const Samples& samples,
                                      IngestOptions options = {}) const;
  // By their numbers, or by the id of their upload.
  absl::StatusOr<v1::RetractSamplesResponse> RetractSamples(const std::string& dataset,
                                                            SampleRange samples) const;
  absl::StatusOr<v1::RetractSamplesResponse> RetractSamples(const std::string& dataset,
                                                            const std::string& request_id) const;
  // Gives `consume` the samples batch by batch; its first error ends the call. Entries with names
  // count in `names`, which grow from batch to batch. Designs that are stored in a narrow type come
  // as float32, unless `narrow` is set.
  absl::Status ReadSamples(const std::string& dataset,
                           const std::function<absl::Status(const Samples&)>& consume,
                           EntryNames* names = nullptr, bool narrow = false) const;
  absl::StatusOr<v1::Moments> GetMoments(const std::string& dataset, bool full = false) const;

  absl::StatusOr<v1::Job> Refine(const std::string& dataset,
                                 const v1::ModelOptions& options = {}) const;
  // `job` is a Job's `name`.
  absl::StatusOr<v1::Job> GetJob(const std::string& job) const;
  // "-" lists the jobs of every dataset.
  absl::StatusOr<std::vector<v1::Job>> ListJobs(const std::string& dataset) const;
  // Returns the job once it is done, whether it succeeded or not.
  absl::StatusOr<v1::Job> WaitJob(
      const std::string& job, const std::function<void(const v1::Job&)>& on_progress = {}) const;
  absl::StatusOr<v1::Job> CancelJob(const std::string& job) const;

  // Version 0 is the newest.
  absl::StatusOr<v1::Estimate> GetEstimate(const std::string& dataset, int64_t version = 0) const;
  // The newest estimate if its version is above `version`, else nothing. With that version's
  // `dataset_uid`, any estimate of a dataset that was made again is newer.
  absl::StatusOr<std::optional<v1::Estimate>> GetEstimateIfNewer(
      const std::string& dataset, int64_t version, const std::string& dataset_uid = "") const;
  absl::StatusOr<std::vector<v1::Estimate>> ListEstimates(const std::string& dataset) const;
  // Gives `consume` estimates above `newer_than` until it returns false. Waits out a restart of
  // the server however long that takes, and repeats no version. If the dataset was made again
  // meanwhile, its versions start anew.
  absl::Status WatchEstimates(const std::string& dataset, int64_t newer_than, v1::EstimateView view,
                              const std::function<bool(const v1::Estimate&)>& consume) const;
  // All samples meet the same version; 0 is the newest. `known` are samples with responses, which
  // tell the component of the other members of their groups.
  absl::StatusOr<PredictResult> Predict(const std::string& dataset, const Samples& samples,
                                        int64_t version = 0, const Samples& known = {},
                                        const EntryNames& names = {}) const;
  // Each group goes in one request, wherever its members lie.
  absl::StatusOr<ClassifyResult> Classify(const std::string& dataset, const Samples& samples,
                                          int64_t version = 0, const EntryNames& names = {}) const;

  absl::StatusOr<v1::BackupResponse> Backup(const std::string& backup_id) const;

 private:
  explicit Client(std::shared_ptr<Connection> connection) : connection_(std::move(connection)) {}

  std::shared_ptr<Connection> connection_;
};

}  // namespace mixsense

#endif  // CLIENT_CPP_CLIENT_H_
