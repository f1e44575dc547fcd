#include "server/rpc/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <vector>

namespace mixsense {
namespace {

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

Owned<BIO> ReaderOf(const std::string& text) {
  return {BIO_new_mem_buf(text.data(), std::ssize(text)), &BIO_free_all};
}

Owned<EVP_PKEY> PrivateKeyIn(const std::string& pem) {
  const auto no_password = [](char*, int, int, void*) { return 0; };
  return {PEM_read_bio_PrivateKey(ReaderOf(pem).get(), nullptr, no_password, nullptr),
          &EVP_PKEY_free};
}

// None if one of them is damaged or cut short.
std::vector<Owned<X509>> CertificatesIn(const std::string& pem) {
  const Owned<BIO> reader = ReaderOf(pem);
  std::vector<Owned<X509>> certificates;
  while (X509* const certificate = PEM_read_bio_X509(reader.get(), nullptr, nullptr, nullptr)) {
    certificates.emplace_back(certificate, &X509_free);
  }
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) certificates.clear();
  ERR_clear_error();
  return certificates;
}

}  // namespace

absl::StatusOr<std::shared_ptr<SSL_CTX>> MakeTlsContext(const TlsTexts& tls) {
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), &SSL_CTX_free);
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  const std::vector<Owned<X509>> chain = CertificatesIn(tls.certificate);
  if (chain.empty()) return absl::InvalidArgumentError("--tls-cert is not a PEM certificate.");
  const Owned<EVP_PKEY> key = PrivateKeyIn(tls.key);
  if (!key) return absl::InvalidArgumentError("--tls-key is not an unencrypted PEM private key.");
  if (X509_check_private_key(chain.front().get(), key.get()) != 1) {
    return absl::InvalidArgumentError("--tls-key is not the key of --tls-cert.");
  }
  bool taken = SSL_CTX_use_certificate(context.get(), chain.front().get()) == 1 &&
               SSL_CTX_use_PrivateKey(context.get(), key.get()) == 1;
  for (size_t i = 1; i < chain.size(); ++i) {
    taken = taken && SSL_CTX_add1_chain_cert(context.get(), chain[i].get()) == 1;
  }
  if (!taken) return absl::InvalidArgumentError("--tls-cert is too weak for OpenSSL. Renew it.");
  if (tls.client_ca.empty()) return context;

  const std::vector<Owned<X509>> authorities = CertificatesIn(tls.client_ca);
  if (authorities.empty()) {
    return absl::InvalidArgumentError("--tls-client-ca is not a PEM certificate.");
  }
  for (const Owned<X509>& authority : authorities) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context.get()), authority.get());
  }
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  constexpr unsigned char kSessions[] = "mixsense";  // Without it, resuming a session fails.
  SSL_CTX_set_session_id_context(context.get(), kSessions, sizeof(kSessions));
  return context;
}

bool HasExpired(const SSL_CTX& context) {
  return X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(&context))) < 0;
}

}  // namespace mixsense
