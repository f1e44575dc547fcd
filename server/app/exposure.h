// Where the server listens, and whom it lets in.
#ifndef SERVER_APP_EXPOSURE_H_
#define SERVER_APP_EXPOSURE_H_

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "server/app/flags.h"
#include "server/rpc/access.h"

namespace mixsense {

struct Address {
  std::string host;  // An IPv6 address has no brackets here.
  int port = 0;
};

std::string ToString(const Address& address);

struct Exposure {
  Address grpc;
  std::optional<Address> http;
  TlsTexts tls;
  Access access;
};

// Reads the secrets that the flags and the environment name. InvalidArgument if one is unusable, or
// if strangers could reach the server and --insecure does not allow that.
absl::StatusOr<Exposure> LoadExposure(const ServerFlags& flags);

}  // namespace mixsense

#endif  // SERVER_APP_EXPOSURE_H_
