// Completes a table of ratings through the C++ client: named-client HOST:PORT RATINGS.csv
// Prints the mean, the sd and the unseen mark of each row and column that standard input names.
#include <algorithm>
#include <iostream>
#include <string>

#include "client/cpp/client.h"
#include "client/formats/input.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

absl::Status Complete(const std::string& server, const std::string& path) {
  InputOptions columns;
  columns.row = "user";
  columns.col = "film";
  columns.response = "stars";
  ASSIGN_OR_RETURN(const Input ratings, ReadInput(path, columns));
  ClientOptions address;
  address.server = server;
  ASSIGN_OR_RETURN(const Client client, Client::Connect(address));
  v1::Dataset settings;
  settings.set_kind(v1::DESIGN_KIND_ENTRY);
  settings.set_named(true);
  settings.set_row_column(columns.row);
  settings.set_col_column(columns.col);
  settings.mutable_options()->set_components(1);
  RETURN_IF_ERROR(client.CreateDataset("stars", settings).status());
  IngestOptions upload;
  upload.names = {ratings.row_names, ratings.col_names};
  RETURN_IF_ERROR(client.Ingest("stars", ratings.samples, upload).status());
  ASSIGN_OR_RETURN(const v1::Job job, client.Refine("stars"));
  RETURN_IF_ERROR(client.WaitJob(job.name()).status());

  columns.needs_response = false;
  ASSIGN_OR_RETURN(const Input asked, ReadInput("-", columns));
  ASSIGN_OR_RETURN(const PredictResult result, client.Predict("stars", asked.samples, 0, {},
                                                              {asked.row_names, asked.col_names}));
  for (int64_t i = 0; i < result.sd.size(); ++i) {
    std::cout << result.mean[i] << ' ' << result.sd[i] << ' '
              << std::count(result.unseen.begin(), result.unseen.end(), i) << '\n';
  }
  return absl::OkStatus();
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  const absl::Status status = mixsense::Complete(argv[1], argv[2]);
  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
