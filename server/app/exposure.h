// Where the server listens.
#ifndef SERVER_APP_EXPOSURE_H_
#define SERVER_APP_EXPOSURE_H_

#include <optional>

#include "absl/status/statusor.h"
#include "server/app/flags.h"
#include "server/rpc/listener.h"
#include "server/rpc/secrets.h"

namespace mixsense {

struct Exposure {
  Address grpc;
  std::optional<Address> http;
};

// InvalidArgument if strangers could reach the server and --insecure does not allow that.
absl::StatusOr<Exposure> ChooseExposure(const ServerFlags& flags, const Secrets& secrets);

}  // namespace mixsense

#endif  // SERVER_APP_EXPOSURE_H_
