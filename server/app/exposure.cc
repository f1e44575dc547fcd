#include "server/app/exposure.h"

#include <string>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"
#include "proto/names.h"

namespace mixsense {
namespace {

absl::StatusOr<Address> ParseAddress(absl::string_view text, absl::string_view flag) {
  const size_t colon = text.rfind(':');
  Address address;
  if (colon == absl::string_view::npos || colon == 0 ||
      !absl::SimpleAtoi(text.substr(colon + 1), &address.port) || address.port < 0 ||
      address.port > 65535) {
    return absl::InvalidArgumentError(
        absl::StrCat(flag, " is ", Quoted(text), ". Write HOST:PORT, such as 127.0.0.1:50051."));
  }
  address.host = std::string(absl::StripSuffix(absl::StripPrefix(text.substr(0, colon), "["), "]"));
  return address;
}

absl::Status CheckGuarded(const Address& address, const Secrets& secrets, bool insecure) {
  ASSIGN_OR_RETURN(const bool loopback, IsLoopback(address.host));
  const std::shared_ptr<const Tls> tls = secrets.tls();
  const bool guarded = tls && (secrets.access()->has_tokens() || !tls->texts.client_ca.empty());
  if (loopback || guarded || insecure) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      ToString(address), " can be reached from other machines. Give --tls-cert and --tls-key with ",
      "--token-file or --tls-client-ca; or give --insecure if the network itself is trusted."));
}

}  // namespace

absl::StatusOr<Exposure> ChooseExposure(const ServerFlags& flags, const Secrets& secrets) {
  Exposure exposure;
  ASSIGN_OR_RETURN(exposure.grpc, ParseAddress(flags.listen, "--listen"));
  RETURN_IF_ERROR(CheckGuarded(exposure.grpc, secrets, flags.insecure));
  if (!flags.http_listen.empty()) {
    ASSIGN_OR_RETURN(exposure.http, ParseAddress(flags.http_listen, "--http-listen"));
    RETURN_IF_ERROR(CheckGuarded(*exposure.http, secrets, flags.insecure));
  }
  return exposure;
}

}  // namespace mixsense
