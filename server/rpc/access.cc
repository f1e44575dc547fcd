#include "server/rpc/access.h"

#include <netdb.h>
#include <netinet/in.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/sha.h>

#include <algorithm>
#include <memory>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "proto/names.h"

namespace mixsense {
namespace {

// Shorter ones could be guessed over a network.
constexpr size_t kShortestToken = 16;

std::array<unsigned char, SHA256_DIGEST_LENGTH> TokenDigest(absl::string_view token) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest = {};
  SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data());
  return digest;
}

template <typename T>
using Owned = std::unique_ptr<T, void (*)(T*)>;

Owned<BIO> ReaderOf(const std::string& text) {
  return {BIO_new_mem_buf(text.data(), std::ssize(text)), &BIO_free_all};
}

}  // namespace

absl::Status Access::AddTokens(absl::string_view text, Role role, absl::string_view source) {
  const size_t before = tokens_.size();
  int line_number = 0;
  for (absl::string_view line : absl::StrSplit(text, '\n')) {
    ++line_number;
    line = absl::StripAsciiWhitespace(line);
    if (line.empty() || line.front() == '#') continue;
    if (line.size() < kShortestToken ||
        !std::all_of(line.begin(), line.end(), absl::ascii_isgraph)) {
      return absl::InvalidArgumentError(
          absl::StrCat(source, ", line ", line_number, ": a token needs at least ", kShortestToken,
                       " ASCII characters and no spaces. Make one with \"openssl rand -hex 32\"."));
    }
    tokens_.push_back({TokenDigest(line), role});
  }
  if (tokens_.size() > before) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(source, " holds no token. Write one on each line."));
}

absl::Status Access::Check(absl::string_view authorization, Role needed) const {
  if (tokens_.empty()) return absl::OkStatus();
  constexpr absl::string_view kScheme = "Bearer ";
  if (!absl::StartsWithIgnoreCase(authorization, kScheme)) {
    return absl::UnauthenticatedError("this server needs a token, and none was sent.");
  }
  const auto digest = TokenDigest(authorization.substr(kScheme.size()));
  bool known = false;
  bool allowed = false;
  for (const Token& token : tokens_) {
    const bool equal = CRYPTO_memcmp(digest.data(), token.digest.data(), digest.size()) == 0;
    known |= equal;
    allowed |= equal && token.role >= needed;
  }
  if (!known)
    return absl::UnauthenticatedError("this server does not know the token that was sent.");
  if (!allowed)
    return absl::PermissionDeniedError("this token is read-only. Use one that may write.");
  return absl::OkStatus();
}

Owned<EVP_PKEY> PrivateKeyIn(const std::string& pem) {
  const auto no_password = [](char*, int, int, void*) { return 0; };
  return {PEM_read_bio_PrivateKey(ReaderOf(pem).get(), nullptr, no_password, nullptr),
          &EVP_PKEY_free};
}

std::vector<Owned<X509>> CertificatesIn(const std::string& pem) {
  const Owned<BIO> reader = ReaderOf(pem);
  std::vector<Owned<X509>> certificates;
  while (X509* const certificate = PEM_read_bio_X509(reader.get(), nullptr, nullptr, nullptr)) {
    certificates.emplace_back(certificate, &X509_free);
  }
  ERR_clear_error();  // The end of the text counts as one.
  return certificates;
}

absl::Status CheckTls(const TlsTexts& tls) {
  const std::vector<Owned<X509>> chain = CertificatesIn(tls.certificate);
  if (chain.empty()) return absl::InvalidArgumentError("--tls-cert is not a PEM certificate.");
  const Owned<EVP_PKEY> key = PrivateKeyIn(tls.key);
  if (!key) return absl::InvalidArgumentError("--tls-key is not an unencrypted PEM private key.");
  if (X509_check_private_key(chain.front().get(), key.get()) != 1) {
    return absl::InvalidArgumentError("--tls-key is not the key of --tls-cert.");
  }
  if (!tls.client_ca.empty() && CertificatesIn(tls.client_ca).empty()) {
    return absl::InvalidArgumentError("--tls-client-ca is not a PEM certificate.");
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> IsLoopback(const std::string& host) {
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), nullptr, nullptr, &found); error != 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("cannot find the host ", Quoted(host), ": ", gai_strerror(error), "."));
  }
  const Owned<addrinfo> owner(found, &freeaddrinfo);
  for (const addrinfo* entry = found; entry != nullptr; entry = entry->ai_next) {
    const auto* v4 = reinterpret_cast<const sockaddr_in*>(entry->ai_addr);
    const auto* v6 = reinterpret_cast<const sockaddr_in6*>(entry->ai_addr);
    const bool loopback = entry->ai_family == AF_INET
                              ? ntohl(v4->sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET
                              : IN6_IS_ADDR_LOOPBACK(&v6->sin6_addr);
    if (!loopback) return false;
  }
  return true;
}

}  // namespace mixsense
