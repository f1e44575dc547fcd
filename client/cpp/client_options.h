// How to reach a server.
#ifndef CLIENT_CPP_CLIENT_OPTIONS_H_
#define CLIENT_CPP_CLIENT_OPTIONS_H_

#include <atomic>
#include <functional>
#include <string>

#include "absl/status/status.h"
#include "absl/time/time.h"

namespace mixsense {

struct ClientOptions {
  std::string server = "127.0.0.1:50051";

  // TLS, checked against the system's authorities. Any of the three files below implies it.
  bool tls = false;
  std::string tls_ca;    // A PEM file of the authorities to trust instead.
  std::string tls_cert;  // PEM files that identify this client, for mutual TLS.
  std::string tls_key;
  // A bearer token. It is sent beyond loopback only over TLS, unless `insecure` is set.
  std::string token;
  bool insecure = false;

  // How long a call waits for a server that is overloaded or restarting, counted from the call's
  // last progress. An address at which no server has ever answered fails within a few seconds.
  absl::Duration retry_timeout = absl::Minutes(1);
  // Told the cause when such a wait begins. Optional.
  std::function<void(const absl::Status&)> on_retry;
  // Once this is true, waits, Ingest and WaitJob return Cancelled. Optional.
  const std::atomic<bool>* cancelled = nullptr;
};

}  // namespace mixsense

#endif  // CLIENT_CPP_CLIENT_OPTIONS_H_
