#include "server/app/secret_files.h"

#include <sys/stat.h>

#include <cerrno>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/status/macros.h"
#include "server/log/log.h"
#include "server/store/file_system.h"

namespace mixsense {

absl::StatusOr<std::unique_ptr<SecretFiles>> SecretFiles::Load(const ServerFlags& flags) {
  std::unique_ptr<SecretFiles> files(new SecretFiles(flags));
  if (!flags.tls_cert.empty() || !flags.tls_key.empty() || !flags.tls_client_ca.empty()) {
    if (flags.tls_cert.empty() || flags.tls_key.empty()) {
      return absl::InvalidArgumentError("TLS needs both --tls-cert and --tls-key.");
    }
    files->groups_.push_back({"certificates",
                              {flags.tls_cert, flags.tls_key, flags.tls_client_ca},
                              &SecretFiles::ApplyTls});
  }
  files->groups_.push_back(
      {"tokens", {flags.token_file, flags.read_token_file}, &SecretFiles::ApplyTokens});
  for (Group& group : files->groups_) {
    group.seen = files->Read(group);
    RETURN_IF_ERROR(files->Apply(group));
  }
  files->loaded_ = true;
  return files;
}

void SecretFiles::Reload() {
  for (Group& group : groups_) {
    group.seen = Read(group);
    ApplyAndLog(group);
  }
}

void SecretFiles::ReloadIfChanged() {
  for (Group& group : groups_) {
    const absl::StatusOr<Texts> before = std::exchange(group.seen, Read(group));
    if (group.seen == before && group.seen != group.tried) ApplyAndLog(group);
  }
}

// Empty for an empty path alone.
absl::StatusOr<std::string> SecretFiles::Read(const std::string& path) {
  if (path.empty()) return "";
  if (const auto pipe = pipes_.find(path); pipe != pipes_.end()) return pipe->second;
  struct stat facts = {};
  const bool special = stat(path.c_str(), &facts) == 0 && !S_ISREG(facts.st_mode);
  if (special && loaded_) return absl::InvalidArgumentError(path + " is no longer a file.");
  const std::ifstream file(path);
  if (!file) return absl::InvalidArgumentError(FileError(errno, "read", path).message());
  std::ostringstream text;
  if (!(text << file.rdbuf())) return absl::InvalidArgumentError(absl::StrCat(path, " is empty."));
  if (special) pipes_[path] = text.str();
  return text.str();
}

absl::StatusOr<SecretFiles::Texts> SecretFiles::Read(const Group& group) {
  Texts texts;
  for (const std::string& path : group.paths) {
    ASSIGN_OR_RETURN(texts.emplace_back(), Read(path));
  }
  return texts;
}

absl::Status SecretFiles::Apply(Group& group) {
  group.tried = group.seen;
  return group.seen.ok() ? (this->*group.apply)(*group.seen) : group.seen.status();
}

void SecretFiles::ApplyAndLog(Group& group) {
  if (const absl::Status status = Apply(group); !status.ok()) {
    LogError("kept the old ", group.what, ": ", status.message());
  } else {
    LogInfo("reloaded the ", group.what);
  }
}

absl::Status SecretFiles::ApplyTokens(const Texts& texts) {
  Access access;
  for (const auto& [path, text, variable, role] :
       {std::tuple(flags_.token_file, texts[0], "MIXSENSE_TOKENS", Role::kReadWrite),
        std::tuple(flags_.read_token_file, texts[1], "MIXSENSE_READ_TOKENS", Role::kReadOnly)}) {
    if (!path.empty()) RETURN_IF_ERROR(access.AddTokens(text, role, path));
    const char* const value = std::getenv(variable);
    if (value != nullptr) RETURN_IF_ERROR(access.AddTokens(value, role, variable));
  }
  secrets_.Replace(std::move(access));
  return absl::OkStatus();
}

absl::Status SecretFiles::ApplyTls(const Texts& texts) {
  Tls tls{.texts = {texts[0], texts[1], texts[2]}, .context = nullptr};
  ASSIGN_OR_RETURN(tls.context, MakeTlsContext(tls.texts));
  if (HasExpired(*tls.context)) {
    const std::string fault = "--tls-cert has expired, so clients will refuse it. Renew it.";
    if (loaded_) return absl::InvalidArgumentError(fault);
    LogWarning(fault);
  }
  secrets_.Replace(std::move(tls));
  return absl::OkStatus();
}

}  // namespace mixsense
