#include "server/app/run_server.h"

#include <malloc.h>
#include <sys/resource.h>
#include <tbb/global_control.h>

#include <csignal>
#include <iostream>
#include <memory>
#include <variant>

#include "absl/cleanup/cleanup.h"
#include "absl/synchronization/mutex.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/app/check.h"
#include "server/app/exposure.h"
#include "server/app/flags.h"
#include "server/jobs/cores.h"
#include "server/jobs/engine.h"
#include "server/log/log.h"
#include "server/rpc/rpc_server.h"

namespace mixsense {
namespace {

// Call it before any thread starts. Returns the signals that stop the server, now blocked.
sigset_t PrepareProcess() {
  // Batches reuse freed memory instead of faulting in fresh pages, and few arenas keep what is
  // hoarded level, however many threads have handled a large request.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 64 << 20);
  mallopt(M_ARENA_MAX, std::min(AvailableCores(), 8));
  // Debian builds abseil with its costly lock-order checks on.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  if (rlimit files = {}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  signal(SIGPIPE, SIG_IGN);
  signal(SIGXFSZ, SIG_IGN);  // The write fails instead, as on a full disk.
  sigset_t stops;
  sigemptyset(&stops);
  sigaddset(&stops, SIGTERM);
  sigaddset(&stops, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stops, nullptr);
  return stops;
}

absl::Status Serve(const ServerFlags& flags, FileSystem& files) {
  ASSIGN_OR_RETURN(Exposure exposure, LoadExposure(flags));
  const sigset_t stops = PrepareProcess();
  const int threads = flags.threads > 0 ? flags.threads : AvailableCores();
  const tbb::global_control cores(tbb::global_control::max_allowed_parallelism, threads);
  ASSIGN_OR_RETURN(const std::unique_ptr<Store> store,
                   Store::Open(flags.data_dir, Store::Mode::kServe, files));
  Engine engine(*store, {.max_datasets = flags.max_datasets,
                         .max_queued_jobs = flags.max_queued_jobs,
                         .backup_directory = flags.backup_dir});
  const absl::Cleanup stop_engine = [&] { engine.Stop(); };
  ASSIGN_OR_RETURN(
      const std::unique_ptr<RpcServer> rpc,
      RpcServer::Start(engine, {.address = ToString(exposure.grpc),
                                .tls = exposure.tls,
                                .access = exposure.access,
                                .max_calls = flags.max_calls,
                                .max_streams = flags.max_streams,
                                .max_watchers = flags.max_watchers,
                                .max_bytes_in_flight = int64_t{flags.max_mib_in_flight} << 20,
                                .on_call_end = nullptr}));
  exposure.grpc.port = rpc->port();
  LogInfo("opening ", flags.data_dir, "; fits use ", threads,
          threads == 1 ? " thread" : " threads");
  RETURN_IF_ERROR(engine.Start());
  rpc->SetReady();
  LogInfo("listening on ", ToString(exposure.grpc));

  int signal_number = 0;
  sigwait(&stops, &signal_number);
  LogInfo("stopping");
  return absl::OkStatus();
}

}  // namespace

int RunServer(int argc, char** argv, FileSystem& files) {
  const std::variant<ServerFlags, int> parsed = ParseServerFlags(argc, argv);
  if (std::holds_alternative<int>(parsed)) return std::get<int>(parsed);
  const auto& flags = std::get<ServerFlags>(parsed);
  ConfigureLog(flags.log_format, flags.check ? LogLevel::kWarning : LogLevel::kInfo);
  const absl::Status status =
      flags.check ? CheckDataDirectory(flags.data_dir, std::cout) : Serve(flags, files);
  if (status.ok()) {
    LogInfo("stopped");
    return 0;
  }
  if (flags.log_format == LogFormat::kJson) {
    LogError(status.message());
  } else {
    std::cerr << "mixsense-server: " << status.message() << "\n";
  }
  return absl::IsInvalidArgument(status) ? 2 : 1;
}

}  // namespace mixsense
