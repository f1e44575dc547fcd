#include "proto/names.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

constexpr size_t kMaxIdLength = 63;
// Shows any valid name whole, and keeps a status within gRPC's 8 KiB of metadata.
constexpr size_t kMaxQuotedLength = 128;

}  // namespace

std::string Quoted(absl::string_view text) {
  return absl::StrCat("\"", absl::CHexEscape(text.substr(0, kMaxQuotedLength)),
                      text.size() > kMaxQuotedLength ? "...\"" : "\"");
}

absl::Status ValidateId(absl::string_view id, absl::string_view what) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '_' || c == '-' || c == '.';
  };
  if (!id.empty() && id.size() <= kMaxIdLength && absl::ascii_isalnum(id[0]) &&
      std::all_of(id.begin(), id.end(), allowed)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat(Quoted(id), " cannot name a ", what, ". Use 1 to ", kMaxIdLength,
                   " ASCII letters, digits, '_', '-' or '.', and start with a letter or digit."));
}

std::string DatasetName(absl::string_view dataset_id) {
  return absl::StrCat("datasets/", dataset_id);
}

absl::StatusOr<std::string> ParseDatasetName(absl::string_view name) {
  absl::string_view id = name;
  if (!absl::ConsumePrefix(&id, "datasets/")) {
    return absl::InvalidArgumentError(
        absl::StrCat(Quoted(name), " is not a dataset's name. Write it as \"datasets/NAME\"."));
  }
  if (id != kAnyDataset) RETURN_IF_ERROR(ValidateId(id, "dataset"));
  return std::string(id);
}

std::string JobName(const JobKey& key) {
  return absl::StrCat(DatasetName(key.dataset_id), "/jobs/", key.number);
}

absl::StatusOr<JobKey> ParseJobName(absl::string_view name) {
  constexpr absl::string_view kJobs = "/jobs/";
  const size_t split = name.rfind(kJobs);  // A dataset may itself be called "jobs".
  JobKey key;
  if (split == absl::string_view::npos ||
      !absl::SimpleAtoi(name.substr(split + kJobs.size()), &key.number)) {
    return absl::InvalidArgumentError(absl::StrCat(
        Quoted(name), " is not a job's name. Write it as \"datasets/NAME/jobs/NUMBER\"."));
  }
  ASSIGN_OR_RETURN(key.dataset_id, ParseDatasetName(name.substr(0, split)));
  return key;
}

}  // namespace mixsense
