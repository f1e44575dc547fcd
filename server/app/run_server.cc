#include "server/app/run_server.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <tbb/global_control.h>

#include <algorithm>
#include <csignal>
#include <functional>
#include <iostream>
#include <memory>
#include <optional>
#include <variant>

#include "absl/cleanup/cleanup.h"
#include "absl/synchronization/mutex.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/app/check.h"
#include "server/app/exposure.h"
#include "server/app/flags.h"
#include "server/app/secret_files.h"
#include "server/app/signal_watch.h"
#include "server/jobs/engine.h"
#include "server/launcher/rank.h"
#include "server/launcher/task.h"
#include "server/log/log.h"
#include "server/machine/cores.h"
#include "server/rpc/rpc_server.h"
#include "server/web/web_server.h"

namespace mixsense {
namespace {

// Batches and passes reuse freed memory instead of faulting in fresh pages, and few arenas keep
// what is hoarded level, however many threads have handled a large request.
void KeepFreedMemory() {
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 128 << 20);
  mallopt(M_TOP_PAD, 64 << 20);  // Also keeps the other arenas from unmapping their heaps.
  mallopt(M_ARENA_MAX, std::min(AvailableCores(), 8));
}

// Call it before any thread starts.
void PrepareProcess() {
  KeepFreedMemory();
  // Stacks count against a limit on the process's data, and by default each takes 8 MiB of it.
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 1 << 20);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
  // Debian builds abseil with its costly lock-order checks on.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  if (rlimit files = {}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  umask(umask(0) | S_IRWXO);  // SQLite would let everyone read the catalog.
  signal(SIGPIPE, SIG_IGN);
  signal(SIGXFSZ, SIG_IGN);  // The write fails instead, as on a full disk.
}

// Each dataset holds a file open, and clients must still be able to connect.
int MostDatasets(const ServerFlags& flags) {
  constexpr int kOtherDescriptors = 48;
  const int room = std::max(1, DescriptorLimit() - kOtherDescriptors);
  if (room >= flags.max_datasets) return flags.max_datasets;
  LogWarning("--max-datasets is lowered to ", room, ", by the limit of ", DescriptorLimit(),
             " open files");
  return room;
}

// `metrics` may be null.
RpcOptions RpcOptionsFrom(const ServerFlags& flags, const Address& address, Metrics* metrics) {
  RpcOptions options{.address = address,
                     .max_calls = flags.max_calls,
                     .max_streams = flags.max_streams,
                     .max_watchers = flags.max_watchers,
                     .max_bytes_in_flight = int64_t{flags.max_mib_in_flight} << 20,
                     .slow_call_time = absl::Seconds(flags.slow_call_seconds),
                     .on_call_end = nullptr,
                     .on_intake_change = nullptr};
  if (metrics != nullptr) {
    options.on_call_end = std::bind_front(&Metrics::CountCall, metrics);
    options.on_intake_change = std::bind_front(&Metrics::NoteIntake, metrics);
  }
  return options;
}

absl::Status ServeEngine(Engine& engine, const ServerFlags& flags, const Exposure& exposure,
                         const Secrets& secrets, SignalWatch& signals) {
  Probes probes(engine);
  Metrics metrics;
  std::unique_ptr<WebServer> web;
  std::unique_ptr<RpcServer> rpc;
  const absl::Cleanup stop = [&] {
    signals.OnStop(nullptr);
    if (rpc) rpc->Stop();
    if (web) web->Stop();
    engine.Stop();
  };
  if (exposure.http) {
    const WebOptions options{.address = *exposure.http,
                             .max_waiting = flags.max_watchers,
                             .slow_call_time = absl::Seconds(flags.slow_call_seconds)};
    ASSIGN_OR_RETURN(web, WebServer::Start(engine, secrets, probes, metrics, options));
    LogInfo("serving HTTP", secrets.tls() ? "S" : "", " on ",
            ToString(Address{exposure.http->host, web->port()}));
  }
  ASSIGN_OR_RETURN(
      rpc, RpcServer::Start(engine, secrets, probes,
                            RpcOptionsFrom(flags, exposure.grpc, web ? &metrics : nullptr)));
  signals.OnStop([&engine] { engine.Interrupt(); });
  const absl::Status started = engine.Start();
  if (!started.ok()) return absl::IsCancelled(started) ? absl::OkStatus() : started;
  probes.SetPhase(Probes::Phase::kServing);
  LogInfo("listening on ", ToString(Address{exposure.grpc.host, rpc->port()}));
  signals.WaitForStop();
  return absl::OkStatus();
}

absl::Status Serve(const ServerFlags& flags, FileSystem& files,
                   const MonitorWrapper& wrap_monitor) {
  ASSIGN_OR_RETURN(const std::unique_ptr<SecretFiles> secret_files, SecretFiles::Load(flags));
  ASSIGN_OR_RETURN(const Exposure exposure, ChooseExposure(flags, secret_files->secrets()));
  PrepareProcess();
  SignalWatch::BlockSignals();
  const int threads = flags.threads > 0 ? flags.threads : AvailableCores();
  const tbb::global_control cores(tbb::global_control::max_allowed_parallelism, threads);
  SignalWatch signals(*secret_files);
  ASSIGN_OR_RETURN(const std::unique_ptr<Store> store,
                   Store::Open(flags.data_dir, Store::Mode::kServe, files));
  RETURN_IF_ERROR(Launcher::CleanUp(files, flags.data_dir));
  std::optional<Launcher> launcher;
  if (!flags.launcher.empty()) {
    ASSIGN_OR_RETURN(launcher, Launcher::Create(flags.launcher, flags.data_dir));
  }
  Engine engine(*store, {.max_datasets = MostDatasets(flags),
                         .max_queued_jobs = flags.max_queued_jobs,
                         .backup_directory = flags.backup_dir,
                         .launcher = launcher ? &*launcher : nullptr,
                         .wrap_monitor = wrap_monitor});
  LogInfo("opening ", flags.data_dir, "; fits use ", threads,
          threads == 1 ? " thread" : " threads");
  return ServeEngine(engine, flags, exposure, secret_files->secrets(), signals);
}

}  // namespace

int RunServer(int argc, char** argv, FileSystem& files, const MonitorWrapper& wrap_monitor) {
  if (argc == 3 && argv[1] == kRankFlag) {
    KeepFreedMemory();
    const tbb::global_control cores(tbb::global_control::max_allowed_parallelism, AvailableCores());
    return RunRank(argv[2], wrap_monitor);
  }
  const std::variant<ServerFlags, int> parsed = ParseServerFlags(argc, argv);
  if (std::holds_alternative<int>(parsed)) return std::get<int>(parsed);
  const auto& flags = std::get<ServerFlags>(parsed);
  ConfigureLog(flags.log_format, flags.check ? LogLevel::kWarning : LogLevel::kInfo);
  const absl::Status status = flags.check ? CheckDataDirectory(flags.data_dir, std::cout)
                                          : Serve(flags, files, wrap_monitor);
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
