// recover HOST:PORT DATASET INPUT: sends a file's samples to a new dataset and fits them there.
#include <cstdlib>
#include <iostream>
#include <string>
#include <utility>

#include "client/cpp/client.h"
#include "client/formats/input.h"

namespace {

[[noreturn]] void Fail(absl::string_view message) {
  std::cerr << "recover: " << message << "\n";
  std::exit(1);
}

template <typename T>
T OrFail(absl::StatusOr<T> result) {
  if (!result.ok()) Fail(result.status().message());
  return *std::move(result);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) Fail("give HOST:PORT DATASET INPUT");
  const std::string name = argv[2];
  const mixsense::Samples samples = OrFail(mixsense::ReadInput(argv[3], {})).samples;
  mixsense::ClientOptions options;
  options.server = argv[1];
  const mixsense::Client client = OrFail(mixsense::Client::Connect(options));

  mixsense::v1::Dataset settings;
  settings.mutable_shape()->set_rows(samples.shape().rows);
  settings.mutable_shape()->set_cols(samples.shape().cols);
  OrFail(client.CreateDataset(name, settings));
  OrFail(client.Ingest(name, samples));
  const mixsense::v1::Job job = OrFail(client.WaitJob(OrFail(client.Refine(name)).name()));
  if (job.has_error()) Fail(job.error().message());

  const auto prediction = OrFail(client.Predict(name, samples, job.estimate_version()));
  const auto classes = OrFail(client.Classify(name, samples, prediction.version));
  for (int k = 0; k < std::ssize(classes.component_ids); ++k) {
    std::cout << "component " << classes.component_ids[k] << " explains "
              << classes.responsibilities.col(k).sum() << " samples, and predicts "
              << prediction.by_component.col(k).tail(1) << " for the last\n";
  }
}
