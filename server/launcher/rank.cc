#include "server/launcher/rank.h"

#include <poll.h>
#include <unistd.h>

#include <cstdlib>
#include <iostream>
#include <memory>
#include <optional>
#include <thread>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "core/solver/fit.h"
#include "core/status/macros.h"
#include "mixsense/v1/dataset.pb.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "server/launcher/task.h"
#include "server/ranks/agreement.h"
#include "server/ranks/mpi_team.h"
#include "server/store/snapshot.h"

namespace mixsense {
namespace {

constexpr int kWatchMillis = 100;
constexpr absl::Duration kReportInterval = absl::Milliseconds(50);

// Launchers pass the server's lifeline on to rank 0 at least, and end all ranks when one fails. A
// rank that never gets the lifeline's byte has none.
void WatchServerAndLauncher(pid_t launcher) {
  pollfd input = {.fd = STDIN_FILENO, .events = POLLIN, .revents = 0};
  for (bool has_lifeline = false; getppid() == launcher;) {
    if (poll(&input, 1, kWatchMillis) <= 0) continue;
    if (char byte = 0; read(STDIN_FILENO, &byte, 1) == 1) {
      has_lifeline = true;
    } else if (has_lifeline) {
      break;
    } else {
      input.fd = -1;
    }
  }
  std::_Exit(EXIT_FAILURE);
}

Monitor ReportingMonitor() {
  return {.on_progress = [last = absl::InfinitePast(),
                          stage = std::string()](const Progress& progress) mutable {
    if (progress.stage == stage && absl::Now() - last < kReportInterval) return;
    last = absl::Now();
    stage = progress.stage;
    std::cout << ProgressLine(progress) << std::flush;
  }};
}

struct RankInput {
  FitOptions options;
  Snapshot snapshot;
  Samples samples;
};

absl::StatusOr<RankInput> ReadTask(const std::string& folder, const Team* team) {
  v1::Dataset task;
  if (!ReadMessage(folder + kTaskFile, task).ok()) {
    return absl::FailedPreconditionError(absl::StrCat(
        folder, " cannot be read. Mount the data directory at that path on each rank's machine."));
  }
  RankInput input;
  ASSIGN_OR_RETURN(input.options, FromProto(task.options()));
  input.options.feature_names.assign(task.feature_names().begin(), task.feature_names().end());
  ASSIGN_OR_RETURN(const Design design, DesignFromProto(task.kind(), task.shape()));
  ASSIGN_OR_RETURN(input.snapshot, Snapshot::Import(folder, design));
  const Selection& all = input.snapshot.selection();
  const SampleRange share =
      team == nullptr ? SampleRange{0, all.count()} : team->Share(all.count());
  ASSIGN_OR_RETURN(input.samples, input.snapshot.ReadShare(all.NumbersOf(share)));
  return input;
}

// The same on every rank.
absl::StatusOr<Estimate> FitTask(const std::string& folder, const std::shared_ptr<const Team>& team,
                                 const Monitor& monitor) {
  monitor.Report({.stage = "reading", .iteration = 0, .loss = std::nullopt});
  const absl::StatusOr<RankInput> input = ReadTask(folder, team.get());
  RETURN_IF_ERROR(FirstFailure(team.get(), input.status()));
  absl::StatusOr<FitResult> result = Fit(input->samples.SharedBy(team), input->options, monitor);
  RETURN_IF_ERROR(FirstFailure(team.get(), input->snapshot.CheckIntact()));
  RETURN_IF_ERROR(result.status());
  return std::move(result->estimate);
}

absl::Status TakePart(const std::string& folder, const MonitorWrapper& wrap_monitor) {
  ASSIGN_OR_RETURN(const std::shared_ptr<const Team> team, MpiTeam::Join());
  if (team != nullptr && team->rank() > 0) {
    FitTask(folder, team, {}).IgnoreError();
    return absl::OkStatus();
  }
  const absl::StatusOr<Estimate> estimate = FitTask(folder, team, wrap_monitor(ReportingMonitor()));
  if (estimate.ok()) return WriteMessage(folder + kResultFile, ToProto(*estimate));
  v1::JobError failure;
  failure.set_code(estimate.status().raw_code());
  failure.set_message(std::string(estimate.status().message()));
  return WriteMessage(folder + kFailureFile, failure).ok() ? absl::OkStatus() : estimate.status();
}

}  // namespace

int RunRank(const std::string& folder, const MonitorWrapper& wrap_monitor) {
  std::thread(WatchServerAndLauncher, getppid()).detach();
  const absl::Status status = TakePart(folder, wrap_monitor);
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "mixsense-server: " << status.message() << "\n";
  return EXIT_FAILURE;
}

}  // namespace mixsense
