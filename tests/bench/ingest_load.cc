// Usage: ingest-load PORT DATASET CLIENTS CALLS
// Each client has a connection of its own to the loopback port, and makes CALLS calls of Ingest,
// one after another, with one 4x4 sample each. Prints the calls per second of all clients together.
#include <grpcpp/grpcpp.h>

#include <atomic>
#include <chrono>
#include <iostream>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "mixsense/v1/service.grpc.pb.h"
#include "proto/batches.h"
#include "proto/names.h"

namespace mixsense {
namespace {

bool SendSamples(const std::string& port, const std::string& dataset, int client, int calls) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  const auto stub = v1::Mixsense::NewStub(grpc::CreateCustomChannel(
      "127.0.0.1:" + port, grpc::InsecureChannelCredentials(), arguments));
  std::mt19937_64 random(client);
  std::normal_distribution<double> normal;
  std::vector<double> design(16);
  v1::IngestRequest request;
  request.set_dataset(DatasetName(dataset));
  for (int call = 0; call < calls; ++call) {
    for (double& entry : design) entry = normal(random);
    const double response = design[call % 2] + 0.1 * normal(random);
    const SampleBlock block{.count = 1, .designs = design.data(), .responses = &response};
    ToProto(Samples({.shape = {4, 4}}, {block}, nullptr), request.mutable_batch());
    request.set_request_id(absl::StrCat(client, "/", call));
    grpc::ClientContext context;
    v1::IngestResponse reply;
    if (const grpc::Status status = stub->Ingest(&context, request, &reply); !status.ok()) {
      std::cerr << status.error_message() << "\n";
      return false;
    }
  }
  return true;
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  if (argc != 5) return 2;
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const int clients = std::stoi(argv[3]);
  const int calls = std::stoi(argv[4]);
  std::atomic<bool> failed = false;
  const auto start = std::chrono::steady_clock::now();
  std::vector<std::thread> threads(clients);
  for (int client = 0; client < clients; ++client) {
    threads[client] = std::thread([&, client] {
      if (!mixsense::SendSamples(argv[1], argv[2], client, calls)) failed = true;
    });
  }
  for (std::thread& thread : threads) thread.join();
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
  std::cout << clients * calls / seconds.count() << "\n";
  return failed ? 1 : 0;
}
