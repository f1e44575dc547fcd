// Transport on MPI_COMM_WORLD.
#include <mpi.h>

#include <algorithm>
#include <numeric>
#include <vector>

#include "server/ranks/transport.h"

namespace mixsense {
namespace {

// MPI counts in int.
constexpr int64_t kMostPerCall = 1 << 30;

int own_rank = 0;
int rank_count = 1;

bool Start(int* rank, int* size) {
  int provided = MPI_THREAD_SINGLE;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &own_rank);
  MPI_Comm_size(MPI_COMM_WORLD, &rank_count);
  *rank = own_rank;
  *size = rank_count;
  return provided >= MPI_THREAD_SERIALIZED;
}

void Stop() { MPI_Finalize(); }

void Broadcast(double* values, int64_t count, int root) {
  for (int64_t begin = 0; begin < count; begin += kMostPerCall) {
    MPI_Bcast(values + begin, static_cast<int>(std::min(kMostPerCall, count - begin)), MPI_DOUBLE,
              root, MPI_COMM_WORLD);
  }
}

// MPI_Allreduce may add in another order on each rank, and ranks whose sums differ in one bit could
// take different branches.
void Sum(double* values, int64_t count) {
  for (int64_t begin = 0; begin < count; begin += kMostPerCall) {
    MPI_Reduce(own_rank == 0 ? MPI_IN_PLACE : values + begin, values + begin,
               static_cast<int>(std::min(kMostPerCall, count - begin)), MPI_DOUBLE, MPI_SUM, 0,
               MPI_COMM_WORLD);
  }
  Broadcast(values, count, 0);
}

void Gather(double* all, const int64_t* counts) {
  if (std::accumulate(counts, counts + rank_count, int64_t{0}) > kMostPerCall) {
    for (int root = 0; root < rank_count; all += counts[root++]) Broadcast(all, counts[root], root);
    return;
  }
  const std::vector<int> lengths(counts, counts + rank_count);
  std::vector<int> starts(rank_count);
  std::exclusive_scan(lengths.begin(), lengths.end(), starts.begin(), 0);
  MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_DOUBLE, all, lengths.data(), starts.data(), MPI_DOUBLE,
                 MPI_COMM_WORLD);
}

}  // namespace
}  // namespace mixsense

extern "C" const mixsense::Transport mixsense_transport_1 = {mixsense::Start, mixsense::Stop,
                                                             mixsense::Sum, mixsense::Gather};
