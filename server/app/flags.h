// mixsense-server's command line. Each flag is also an environment variable.
#ifndef SERVER_APP_FLAGS_H_
#define SERVER_APP_FLAGS_H_

#include <string>
#include <variant>

#include "server/log/log.h"

namespace mixsense {

// As given: nothing has been read from a file or checked against anything else.
struct ServerFlags {
  std::string data_dir;
  std::string listen = "127.0.0.1:50051";
  std::string http_listen;
  std::string backup_dir;
  std::string launcher;
  bool check = false;
  int threads = 0;
  LogFormat log_format = LogFormat::kText;

  std::string tls_cert;
  std::string tls_key;
  std::string tls_client_ca;
  std::string token_file;
  std::string read_token_file;
  bool insecure = false;

  int max_datasets = 1000;  // Each holds one file open.
  int max_queued_jobs = 100;
  int max_calls = 1024;
  int max_streams = 128;
  int max_watchers = 4096;
  int max_mib_in_flight = 512;
  int slow_call_seconds = 30;
};

// The flags; or an exit status, once help, the version or a usage error has been printed.
std::variant<ServerFlags, int> ParseServerFlags(int argc, char** argv);

}  // namespace mixsense

#endif  // SERVER_APP_FLAGS_H_
