// Who may call what.
#ifndef SERVER_RPC_ACCESS_H_
#define SERVER_RPC_ACCESS_H_

#include <array>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"

namespace mixsense {

enum class Role { kReadOnly, kReadWrite };

// The datasets that a caller may touch: those whose ids start with one of the prefixes.
struct Scope {
  std::vector<std::string> prefixes;

  static Scope Everything() { return {{""}}; }

  bool Covers(absl::string_view dataset_id) const;
  bool is_whole() const { return Covers(""); }
  // PermissionDenied, whether or not there is such a dataset.
  absl::Status Check(absl::string_view dataset_id) const;
};

// Bearer tokens. With none, everyone may do everything. It keeps only their digests. Thread-safe
// once it is filled.
class Access {
 public:
  // Each line of `text` holds a token and then, if it is limited, its prefixes. Empty lines and
  // those that start with '#' are skipped. `source` names the text in errors, which never quote it.
  absl::Status AddTokens(absl::string_view text, Role role, absl::string_view source);
  bool has_tokens() const { return !tokens_.empty(); }

  // Where the caller has that role. `authorization` is that header's value, or empty.
  // Unauthenticated or PermissionDenied. Its time does not depend on how much of a token is right.
  absl::StatusOr<Scope> Check(absl::string_view authorization, Role needed) const;

 private:
  struct Token {
    std::array<unsigned char, 32> digest;
    Role role;
    Scope scope;
  };

  std::vector<Token> tokens_;
};

}  // namespace mixsense

#endif  // SERVER_RPC_ACCESS_H_
