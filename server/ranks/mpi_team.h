// The processes that mpirun or srun has started, as a Team.
#ifndef SERVER_RANKS_MPI_TEAM_H_
#define SERVER_RANKS_MPI_TEAM_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/samples/team.h"
#include "server/ranks/transport.h"

namespace mixsense {

// This process's rank, if a launcher has started it as one of several and MIXSENSE_MPI is not
// "off". It only reads the environment.
std::optional<int> LaunchedRank();

// The path of the running program.
std::string OwnProgram();

// What this rank has put into collectives. MPI's own bytes are not counted.
struct Traffic {
  int64_t exchanges = 0;
  int64_t bytes = 0;
};

class MpiTeam final : public Team {
 public:
  // Null without a LaunchedRank. Otherwise it loads and starts MPI, and makes the ranks agree on
  // their vector instructions. Call it once, before any computation.
  static absl::StatusOr<std::shared_ptr<const MpiTeam>> Join();
  // Waits for the other ranks, unless an exception is on its way.
  ~MpiTeam() override;

  int rank() const override { return rank_; }
  int size() const override { return size_; }
  void Sum(absl::Span<double> values) const override;
  std::vector<double> Gather(absl::Span<const double> values) const override;

  Traffic traffic() const { return traffic_; }

 private:
  MpiTeam(const Transport& transport, int rank, int size)
      : transport_(transport), rank_(rank), size_(size) {}

  const Transport& transport_;
  const int rank_;
  const int size_;
  mutable Traffic traffic_;
};

}  // namespace mixsense

#endif  // SERVER_RANKS_MPI_TEAM_H_
