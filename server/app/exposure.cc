#include "server/app/exposure.h"

#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <sstream>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"
#include "proto/names.h"
#include "server/store/file_system.h"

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

// Empty for an empty path alone. The file may be a pipe.
absl::StatusOr<std::string> ReadSecret(const std::string& path) {
  if (path.empty()) return "";
  const std::ifstream file(path);
  if (!file) return absl::InvalidArgumentError(FileError(errno, "read", path).message());
  std::ostringstream text;
  if (!(text << file.rdbuf())) return absl::InvalidArgumentError(absl::StrCat(path, " is empty."));
  return text.str();
}

absl::Status AddTokens(const std::string& path, const char* variable, Role role, Access& access) {
  ASSIGN_OR_RETURN(const std::string text, ReadSecret(path));
  if (!path.empty()) RETURN_IF_ERROR(access.AddTokens(text, role, path));
  const char* const value = std::getenv(variable);
  return value == nullptr ? absl::OkStatus() : access.AddTokens(value, role, variable);
}

absl::StatusOr<TlsTexts> LoadTls(const ServerFlags& flags) {
  TlsTexts tls;
  if (flags.tls_cert.empty() && flags.tls_key.empty() && flags.tls_client_ca.empty()) return tls;
  if (flags.tls_cert.empty() || flags.tls_key.empty()) {
    return absl::InvalidArgumentError("TLS needs both --tls-cert and --tls-key.");
  }
  ASSIGN_OR_RETURN(tls.certificate, ReadSecret(flags.tls_cert));
  ASSIGN_OR_RETURN(tls.key, ReadSecret(flags.tls_key));
  ASSIGN_OR_RETURN(tls.client_ca, ReadSecret(flags.tls_client_ca));
  RETURN_IF_ERROR(CheckTls(tls));
  return tls;
}

absl::Status CheckGuarded(const Address& address, const Exposure& exposure, bool insecure) {
  ASSIGN_OR_RETURN(const bool loopback, IsLoopback(address.host));
  const bool guarded = !exposure.tls.certificate.empty() &&
                       (exposure.access.has_tokens() || !exposure.tls.client_ca.empty());
  if (loopback || guarded || insecure) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      ToString(address), " can be reached from other machines. Give --tls-cert and --tls-key with ",
      "--token-file or --tls-client-ca; or give --insecure if the network itself is trusted."));
}

}  // namespace

std::string ToString(const Address& address) {
  return absl::StrContains(address.host, ':') ? absl::StrCat("[", address.host, "]:", address.port)
                                              : absl::StrCat(address.host, ":", address.port);
}

absl::StatusOr<Exposure> LoadExposure(const ServerFlags& flags) {
  Exposure exposure;
  ASSIGN_OR_RETURN(exposure.tls, LoadTls(flags));
  RETURN_IF_ERROR(
      AddTokens(flags.token_file, "MIXSENSE_TOKENS", Role::kReadWrite, exposure.access));
  RETURN_IF_ERROR(
      AddTokens(flags.read_token_file, "MIXSENSE_READ_TOKENS", Role::kReadOnly, exposure.access));
  ASSIGN_OR_RETURN(exposure.grpc, ParseAddress(flags.listen, "--listen"));
  RETURN_IF_ERROR(CheckGuarded(exposure.grpc, exposure, flags.insecure));
  if (!flags.http_listen.empty()) {
    ASSIGN_OR_RETURN(exposure.http, ParseAddress(flags.http_listen, "--http-listen"));
    RETURN_IF_ERROR(CheckGuarded(*exposure.http, exposure, flags.insecure));
  }
  return exposure;
}

}  // namespace mixsense
