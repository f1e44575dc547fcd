#include "server/ranks/mpi_team.h"

#include <dlfcn.h>

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cstdlib>
#include <exception>
#include <filesystem>
#include <numeric>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/kernels/kernels.h"
#include "core/kernels/targets.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// Where Open MPI's mpirun, srun with PMIx, and srun with PMI-2 put the rank and the number of
// ranks.
constexpr std::array<std::array<const char*, 2>, 3> kLaunchVariables = {
    {{"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"},
     {"PMIX_RANK", "SLURM_STEP_NUM_TASKS"},
     {"PMI_RANK", "PMI_SIZE"}}};

absl::string_view Variable(const char* name) {
  const char* const value = std::getenv(name);
  return value == nullptr ? "" : value;
}

absl::StatusOr<const Transport*> LoadTransport() {
  const std::string path =
      std::filesystem::path(OwnProgram()).parent_path().parent_path() / "lib/mixsense/mpi.so";
  // Open MPI's own plug-ins need its symbols.
  void* const module = dlopen(path.c_str(), RTLD_NOW | RTLD_GLOBAL);
  const void* const transport = module == nullptr ? nullptr : dlsym(module, kTransportSymbol);
  if (transport != nullptr) return static_cast<const Transport*>(transport);
  return absl::UnimplementedError(
      absl::StrCat("this installation cannot run on several ranks (", dlerror(),
                   "). Build it with Open MPI installed, or start it without a launcher."));
}

// Every rank repeats the small algebra and must get the same bits, even on another processor. So
// all use the vector instructions that all have, and block their products as rank 0 does.
void AgreeOnArithmetic(const Team& team) {
  // The ids are powers of two that rise as the sets get older, and each set implies the older ones.
  const std::vector<double> best = team.Gather({static_cast<double>(KernelTargets().front())});
  UseKernelTarget(static_cast<int64_t>(*std::max_element(best.begin(), best.end())));

  const std::vector<double> caches = team.Gather({static_cast<double>(Eigen::l1CacheSize()),
                                                  static_cast<double>(Eigen::l2CacheSize()),
                                                  static_cast<double>(Eigen::l3CacheSize())});
  Eigen::setCpuCacheSizes(caches[0], caches[1], caches[2]);
}

}  // namespace

std::optional<int> LaunchedRank() {
  if (Variable("MIXSENSE_MPI") == "off") return std::nullopt;
  for (const auto& [rank_name, size_name] : kLaunchVariables) {
    int rank = 0;
    int size = 0;
    if (absl::SimpleAtoi(Variable(rank_name), &rank) &&
        absl::SimpleAtoi(Variable(size_name), &size)) {
      return size > 1 ? std::optional(rank) : std::nullopt;
    }
  }
  return std::nullopt;
}

std::string OwnProgram() {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/exe", ignored);
}

absl::StatusOr<std::shared_ptr<const MpiTeam>> MpiTeam::Join() {
  if (!LaunchedRank()) return nullptr;
  ASSIGN_OR_RETURN(const Transport* transport, LoadTransport());
  int rank = 0;
  int size = 0;
  const bool takes_threads = transport->start(&rank, &size);
  const std::shared_ptr<const MpiTeam> team(new MpiTeam(*transport, rank, size));
  if (!takes_threads) {
    return absl::UnimplementedError(
        "this MPI library lacks MPI_THREAD_SERIALIZED. Use one that is built with threads.");
  }
  if (size == 1) {
    return absl::UnimplementedError(
        "the launcher started several ranks, but MPI does not connect them. Use Open MPI's mpirun, "
        "or srun --mpi=pmix.");
  }
  AgreeOnArithmetic(*team);
  return team;
}

MpiTeam::~MpiTeam() {
  // The others are then waiting in some collective. The launcher ends them once this rank is gone.
  if (std::uncaught_exceptions() == 0) transport_.stop();
}

void MpiTeam::Sum(absl::Span<double> values) const {
  ++traffic_.exchanges;
  traffic_.bytes += static_cast<int64_t>(values.size() * sizeof(double));
  transport_.sum(values.data(), std::ssize(values));
}

std::vector<double> MpiTeam::Gather(absl::Span<const double> values) const {
  ++traffic_.exchanges;
  traffic_.bytes += static_cast<int64_t>(values.size() * sizeof(double));
  std::vector<double> lengths(size_);
  lengths[rank_] = static_cast<double>(values.size());
  transport_.gather(lengths.data(), std::vector<int64_t>(size_, 1).data());
  const std::vector<int64_t> counts(lengths.begin(), lengths.end());
  std::vector<double> all(std::accumulate(counts.begin(), counts.end(), int64_t{0}));
  std::copy(values.begin(), values.end(),
            all.begin() + std::accumulate(counts.begin(), counts.begin() + rank_, int64_t{0}));
  transport_.gather(all.data(), counts.data());
  return all;
}

}  // namespace mixsense
