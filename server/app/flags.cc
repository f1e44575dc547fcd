#include "server/app/flags.h"

#include <CLI/CLI.hpp>
#include <iostream>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "proto/names.h"

namespace mixsense {
namespace {

constexpr char kExamples[] = R"(Examples:
  mixsense-server --data-dir data
  mixsense-server --data-dir data --listen 0.0.0.0:50051 \
      --tls-cert server.pem --tls-key server.key --token-file tokens
  mixsense-server --data-dir data --check

Words after a token on its line limit it to the datasets whose names start with one of them.
Tokens may also be given directly, in MIXSENSE_TOKENS and MIXSENSE_READ_TOKENS. The files of tokens
and certificates are read again when they change, and on SIGHUP.)";

void DeclareServing(CLI::App& app, ServerFlags& flags, std::string& log_format) {
  app.add_option("--data-dir", flags.data_dir, "Where samples and estimates are kept")
      ->type_name("DIR")
      ->required();
  app.add_option("--listen", flags.listen, "The gRPC address; port 0 picks a free one")
      ->type_name("HOST:PORT");
  app.add_option("--http-listen", flags.http_listen, "Also serve the dashboard, JSON and metrics")
      ->type_name("HOST:PORT");
  app.add_option("--backup-dir", flags.backup_dir, "Allow backups, each into a new folder here")
      ->type_name("DIR");
  app.add_flag("--check", flags.check, "Verify every checksum in the data directory, then exit");
  app.add_option("--threads", flags.threads, "Cores for fitting; 0 takes all that are available")
      ->check(CLI::Range(0, 4096));
  app.add_option("--launcher", flags.launcher,
                 "Run each Refine in ranks that this starts, such as \"mpirun -n 4\"")
      ->type_name("COMMAND");
  app.add_option("--log-format", log_format, "The log's format")
      ->check(CLI::IsMember({"text", "json"}));
}

void DeclareSecurity(CLI::App& app, ServerFlags& flags) {
  const auto add = [&](const char* name, std::string& path, const char* help) {
    app.add_option(name, path, help)->type_name("FILE")->group("Security");
  };
  add("--tls-cert", flags.tls_cert, "Serve TLS with this PEM certificate chain");
  add("--tls-key", flags.tls_key, "Its private key");
  add("--tls-client-ca", flags.tls_client_ca, "Require a client certificate that this CA signed");
  add("--token-file", flags.token_file, "Require a token; these, one a line, may read and write");
  add("--read-token-file", flags.read_token_file, "Require a token; these may only read");
  app.add_flag("--insecure", flags.insecure, "Listen beyond loopback without TLS and credentials")
      ->group("Security");
}

void DeclareLimits(CLI::App& app, ServerFlags& flags) {
  const auto add = [&](const char* name, int& limit, const char* help, int least = 1) {
    app.add_option(name, limit, help)
        ->check(CLI::Range(least, std::numeric_limits<int>::max()).description(""))
        ->group("Limits");
  };
  add("--max-datasets", flags.max_datasets, "Datasets");
  add("--max-queued-jobs", flags.max_queued_jobs, "Jobs that wait for their turn");
  add("--max-calls", flags.max_calls, "Calls with one reply that are under way");
  add("--max-streams", flags.max_streams, "Open streams of samples, in or out");
  add("--max-watchers", flags.max_watchers, "Open watches of estimates and waits for jobs");
  add("--max-mib-in-flight", flags.max_mib_in_flight, "MiB of batches held in memory",
      kMaxRequestBytes >> 20);
  add("--slow-call-seconds", flags.slow_call_seconds,
      "Time to send a request or read a reply, plus 8 s for each MiB");
}

}  // namespace

std::variant<ServerFlags, int> ParseServerFlags(int argc, char** argv) {
  ServerFlags flags;
  std::string log_format = "text";
  CLI::App app("Recovers mixtures of low-rank matrices from streams of samples.",
               "mixsense-server");
  app.option_defaults()->always_capture_default();
  DeclareServing(app, flags, log_format);
  DeclareSecurity(app, flags);
  DeclareLimits(app, flags);
  for (CLI::Option* option : app.get_options()) {
    if (option == app.get_help_ptr()) continue;
    const std::string name = absl::StrReplaceAll(option->get_single_name(), {{"-", "_"}});
    option->envname("MIXSENSE_" + absl::AsciiStrToUpper(name));
  }
  app.set_version_flag("--version", "mixsense-server " MIXSENSE_VERSION);
  app.footer(kExamples);
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    std::cerr << "mixsense-server: " << error.what() << ". See mixsense-server --help.\n";
    return 2;
  }
  flags.log_format = log_format == "json" ? LogFormat::kJson : LogFormat::kText;
  return flags;
}

}  // namespace mixsense
