// recover HOST:PORT DATASET INPUT: sends a file's samples to a new dataset and fits them there.
#include <iostream>
#include <string>

#include "client/cpp/client.h"
#include "client/formats/input.h"
#include "core/status/macros.h"
#include "proto/arrays.h"

namespace {

absl::Status Recover(const std::string& server, const std::string& name, const std::string& path) {
  ASSIGN_OR_RETURN(const mixsense::Input input, mixsense::ReadInput(path, {}));
  mixsense::ClientOptions options;
  options.server = server;
  ASSIGN_OR_RETURN(const auto client, mixsense::Client::Connect(options));

  mixsense::v1::Dataset settings;
  *settings.mutable_shape() = mixsense::ToProto(input.samples.shape());
  RETURN_IF_ERROR(client.CreateDataset(name, settings).status());
  RETURN_IF_ERROR(client.Ingest(name, input.samples).status());
  ASSIGN_OR_RETURN(mixsense::v1::Job job, client.Refine(name));
  ASSIGN_OR_RETURN(job, client.WaitJob(job.name()));
  if (job.has_error()) return absl::AbortedError(job.error().message());

  ASSIGN_OR_RETURN(const auto estimate, client.GetEstimate(name, job.estimate_version()));
  ASSIGN_OR_RETURN(const auto prediction, client.Predict(name, input.samples, estimate.version()));
  ASSIGN_OR_RETURN(const auto posteriors, client.Classify(name, input.samples, estimate.version()));
  for (int k = 0; k < estimate.components_size(); ++k) {
    std::cout << "component " << estimate.components(k).id() << " explains "
              << posteriors.col(k).sum() << " samples, and predicts "
              << prediction.by_component.col(k).tail(1) << " for the last\n";
  }
  return absl::OkStatus();
}

}  // namespace

int main(int argc, char** argv) {
  const absl::Status status = argc == 4
                                  ? Recover(argv[1], argv[2], argv[3])
                                  : absl::InvalidArgumentError("recover HOST:PORT DATASET INPUT");
  if (!status.ok()) std::cerr << status << "\n";
  return status.ok() ? 0 : 1;
}
