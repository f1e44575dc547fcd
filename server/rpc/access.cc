#include "server/rpc/access.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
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

}  // namespace

bool Scope::Covers(absl::string_view dataset_id) const {
  return std::any_of(prefixes.begin(), prefixes.end(), [&](const std::string& prefix) {
    return absl::StartsWith(dataset_id, prefix);
  });
}

absl::Status Scope::Check(absl::string_view dataset_id) const {
  if (Covers(dataset_id)) return absl::OkStatus();
  return absl::PermissionDeniedError(
      absl::StrCat("this token may do that only to datasets whose names start with \"",
                   absl::StrJoin(prefixes, "\" or \""), "\", not to ", Quoted(dataset_id), "."));
}

absl::Status Access::AddTokens(absl::string_view text, Role role, absl::string_view source) {
  const size_t before = tokens_.size();
  int line_number = 0;
  const auto fault = [&](const auto&... parts) {
    return absl::InvalidArgumentError(absl::StrCat(source, ", line ", line_number, ": ", parts...));
  };
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    ++line_number;
    const std::vector<std::string> words =
        absl::StrSplit(line, absl::ByAnyChar(" \t\r\v\f"), absl::SkipEmpty());
    if (words.empty() || words[0].front() == '#') continue;
    const std::string& token = words[0];
    if (token.size() < kShortestToken ||
        !std::all_of(token.begin(), token.end(), absl::ascii_isgraph)) {
      return fault("a token needs at least ", kShortestToken,
                   " ASCII characters and no spaces. Make one with \"openssl rand -hex 32\".");
    }
    const Scope scope =
        words.size() == 1 ? Scope::Everything() : Scope{{words.begin() + 1, words.end()}};
    for (size_t i = 1; i < words.size(); ++i) {
      if (ValidateId(words[i], "dataset").ok()) continue;
      return fault("word ", i + 1, " is not the start of a dataset's name. After the token, write ",
                   "only prefixes such as \"lab-\", with no \"*\".");
    }
    tokens_.push_back({TokenDigest(token), role, scope});
  }
  if (tokens_.size() > before) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat(source, " holds no token. Write one on each line."));
}

absl::StatusOr<Scope> Access::Check(absl::string_view authorization, Role needed) const {
  if (tokens_.empty()) return Scope::Everything();
  constexpr absl::string_view kScheme = "Bearer ";
  if (!absl::StartsWithIgnoreCase(authorization, kScheme)) {
    return absl::UnauthenticatedError("this server needs a token, and none was sent.");
  }
  const auto digest = TokenDigest(authorization.substr(kScheme.size()));
  bool known = false;
  Scope scope;
  for (const Token& token : tokens_) {
    if (CRYPTO_memcmp(digest.data(), token.digest.data(), digest.size()) != 0) continue;
    known = true;
    if (token.role < needed) continue;
    const std::vector<std::string>& prefixes = token.scope.prefixes;
    scope.prefixes.insert(scope.prefixes.end(), prefixes.begin(), prefixes.end());
  }
  if (!known) {
    return absl::UnauthenticatedError("this server does not know the token that was sent.");
  }
  if (scope.prefixes.empty()) {
    return absl::PermissionDeniedError("this token is read-only. Use one that may write.");
  }
  return scope;
}

}  // namespace mixsense
