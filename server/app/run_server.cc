#include "server/app/run_server.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <tbb/global_control.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <memory>
#include <optional>
#include <thread>
#include <variant>

#include "absl/cleanup/cleanup.h"
#include "absl/synchronization/mutex.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/app/check.h"
#include "server/app/exposure.h"
#include "server/app/flags.h"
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

// Call it before any thread starts. Returns the signals that stop the server, now blocked.
sigset_t PrepareProcess() {
  KeepFreedMemory();
  // Stacks count against a limit on the process's data, and by default each takes 8 MiB of it.
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 2 << 20);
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
  sigset_t stops;
  sigemptyset(&stops);
  sigaddset(&stops, SIGTERM);
  sigaddset(&stops, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stops, nullptr);
  return stops;
}

// Whatever was acknowledged is on disk already, so a slow fit or backup is not worth the SIGKILL
// that container runtimes send after 10 seconds.
void ExitSoonRegardless() {
  std::thread([] {
    constexpr std::chrono::seconds kLongestStop(8);
    std::this_thread::sleep_for(kLongestStop);
    LogWarning("stopped without waiting for the work that was still running");
    std::_Exit(0);
  }).detach();
}

// `metrics` may be null.
absl::StatusOr<std::unique_ptr<RpcServer>> StartRpc(Engine& engine, const ServerFlags& flags,
                                                    const Exposure& exposure, Metrics* metrics) {
  RpcOptions options{.address = ToString(exposure.grpc),
                     .tls = exposure.tls,
                     .access = exposure.access,
                     .max_calls = flags.max_calls,
                     .max_streams = flags.max_streams,
                     .max_watchers = flags.max_watchers,
                     .max_bytes_in_flight = int64_t{flags.max_mib_in_flight} << 20,
                     .on_call_end = nullptr};
  if (metrics != nullptr) options.on_call_end = std::bind_front(&Metrics::CountCall, metrics);
  return RpcServer::Start(engine, std::move(options));
}

// Null unless HTTP was asked for.
absl::StatusOr<std::unique_ptr<WebServer>> StartWeb(Engine& engine, const Exposure& exposure,
                                                    const Metrics& metrics) {
  if (!exposure.http) return nullptr;
  const auto& [host, port] = *exposure.http;
  ASSIGN_OR_RETURN(std::unique_ptr<WebServer> web,
                   WebServer::Start(engine, metrics, {host, port, exposure.tls, exposure.access}));
  LogInfo("serving HTTP", exposure.tls.certificate.empty() ? "" : "S", " on ",
          ToString(Address{host, web->port()}));
  return web;
}

// Things stop in the reverse order: gRPC drains, HTTP ends, the engine saves, the store closes.
absl::Status Serve(const ServerFlags& flags, FileSystem& files) {
  ASSIGN_OR_RETURN(const Exposure exposure, LoadExposure(flags));
  const sigset_t stops = PrepareProcess();
  const int threads = flags.threads > 0 ? flags.threads : AvailableCores();
  const tbb::global_control cores(tbb::global_control::max_allowed_parallelism, threads);
  ASSIGN_OR_RETURN(const std::unique_ptr<Store> store,
                   Store::Open(flags.data_dir, Store::Mode::kServe, files));
  RETURN_IF_ERROR(Launcher::CleanUp(files, flags.data_dir));
  std::optional<Launcher> launcher;
  if (!flags.launcher.empty()) {
    ASSIGN_OR_RETURN(launcher, Launcher::Create(flags.launcher, flags.data_dir));
  }
  Engine engine(*store, {.max_datasets = flags.max_datasets,
                         .max_queued_jobs = flags.max_queued_jobs,
                         .backup_directory = flags.backup_dir,
                         .launcher = launcher ? &*launcher : nullptr});
  const absl::Cleanup stop_engine = [&] { engine.Stop(); };
  Metrics metrics;
  ASSIGN_OR_RETURN(const std::unique_ptr<WebServer> web, StartWeb(engine, exposure, metrics));
  ASSIGN_OR_RETURN(const std::unique_ptr<RpcServer> rpc,
                   StartRpc(engine, flags, exposure, web ? &metrics : nullptr));

  LogInfo("opening ", flags.data_dir, "; fits use ", threads,
          threads == 1 ? " thread" : " threads");
  RETURN_IF_ERROR(engine.Start());
  rpc->SetReady();
  if (web) web->SetReady(true);
  LogInfo("listening on ", ToString(Address{exposure.grpc.host, rpc->port()}));

  int signal_number = 0;
  sigwait(&stops, &signal_number);
  LogInfo("stopping");
  ExitSoonRegardless();
  if (web) web->SetReady(false);
  return absl::OkStatus();
}

}  // namespace

int RunServer(int argc, char** argv, FileSystem& files) {
  if (argc == 3 && argv[1] == kRankFlag) {
    KeepFreedMemory();
    const tbb::global_control cores(tbb::global_control::max_allowed_parallelism, AvailableCores());
    return RunRank(argv[2]);
  }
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
