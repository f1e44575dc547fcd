#ifndef SERVER_RPC_TLS_H_
#define SERVER_RPC_TLS_H_

#include <openssl/types.h>

#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace mixsense {

// PEM texts. With a client CA, clients need a certificate.
struct TlsTexts {
  std::string certificate;
  std::string key;
  std::string client_ca;
};

// For serving. A wrong client certificate ends the handshake, but none at all does not. An error
// names the flag whose text is not what it should be.
absl::StatusOr<std::shared_ptr<SSL_CTX>> MakeTlsContext(const TlsTexts& tls);

// Whether the context's own certificate is past its last day.
bool HasExpired(const SSL_CTX& context);

}  // namespace mixsense

#endif  // SERVER_RPC_TLS_H_
