// Who may call what.
#ifndef SERVER_RPC_ACCESS_H_
#define SERVER_RPC_ACCESS_H_

#include <openssl/types.h>

#include <array>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace mixsense {

enum class Role { kReadOnly, kReadWrite };

// Bearer tokens. With none, everyone may do everything. It keeps only their digests. Thread-safe
// once it is filled.
class Access {
 public:
  // Adds one token from each line of `text`, skipping empty lines and those that start with '#'.
  // `source` names the text in errors, which never quote a token.
  absl::Status AddTokens(absl::string_view text, Role role, absl::string_view source);
  bool has_tokens() const { return !tokens_.empty(); }

  // `authorization` is that header's value, or empty. Unauthenticated or PermissionDenied. Its time
  // does not depend on how much of a token is right.
  absl::Status Check(absl::string_view authorization, Role needed) const;

 private:
  struct Token {
    std::array<unsigned char, 32> digest;
    Role role;
  };

  std::vector<Token> tokens_;
};

// PEM texts. Without a certificate there is no TLS; with a client CA, clients need a certificate.
struct TlsTexts {
  std::string certificate;
  std::string key;
  std::string client_ca;
};

// Null unless the text holds an unencrypted private key.
std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> PrivateKeyIn(const std::string& pem);
// As many as the text holds, in order.
std::vector<std::unique_ptr<X509, void (*)(X509*)>> CertificatesIn(const std::string& pem);

// Names the flag whose text is not what it should be.
absl::Status CheckTls(const TlsTexts& tls);

// True if all the addresses of `host` are this machine's loopback.
absl::StatusOr<bool> IsLoopback(const std::string& host);

}  // namespace mixsense

#endif  // SERVER_RPC_ACCESS_H_
