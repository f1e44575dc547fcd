#include "server/web/target.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "core/status/macros.h"
#include "proto/names.h"

namespace mixsense {
namespace {

using Halves = std::pair<absl::string_view, absl::string_view>;

constexpr int kLongestWaitSeconds = 3600;

Halves Cut(absl::string_view text, char at) { return absl::StrSplit(text, absl::MaxSplits(at, 1)); }

std::string Unescaped(absl::string_view text) {
  std::string plain;
  for (; !text.empty(); text.remove_prefix(1)) {
    if (text.size() < 3 || text[0] != '%' || !absl::ascii_isxdigit(text[1]) ||
        !absl::ascii_isxdigit(text[2])) {
      plain += text[0];
      continue;
    }
    plain += absl::HexStringToBytes(text.substr(1, 2));
    text.remove_prefix(2);
  }
  return plain;
}

absl::StatusOr<Target> TargetOfPath(const std::string& path) {
  using enum Target::Kind;
  static const auto& paths =
      *new std::map<std::string, Target::Kind>{{"/", kDashboard},
                                               {"/metrics", kMetrics},
                                               {"/v1/datasets", kDatasets},
                                               {"/v1/overview", kOverview},
                                               {"/v1/jobs", kJobs},
                                               {"/v1/datasets/*/", kDataset},
                                               {"/v1/datasets/*/estimates", kEstimates},
                                               {"/v1/datasets/*/estimate", kEstimate},
                                               {"/v1/datasets/*/factors", kFactors},
                                               {"/v1/datasets/*/picture", kPicture}};
  Target target;
  std::string pattern = path;
  if (absl::string_view rest = path; absl::ConsumePrefix(&rest, "/v1/datasets/")) {
    const auto [id, form] = Cut(rest, '/');
    RETURN_IF_ERROR(ValidateId(id, "dataset"));
    target.dataset_id = std::string(id);
    pattern = absl::StrCat("/v1/datasets/*/", form);
  }
  const auto found = paths.find(pattern);
  if (found == paths.end()) {
    return absl::NotFoundError(
        absl::StrCat("there is no page ", Quoted(path), ". Try / or /v1/datasets."));
  }
  target.kind = found->second;
  return target;
}

std::vector<std::string> ParametersOf(const Target& target) {
  if (target.kind == Target::Kind::kEstimates) return {"newer_than", "dataset_uid"};
  if (!target.is_of_estimate()) return {};
  return {"version", "newer_than", "dataset_uid", "wait", "component_id"};
}

absl::Status SetParameter(const std::string& name, const std::string& value, Target& target) {
  const auto wrong = [&](const auto&... wanted) {
    return absl::InvalidArgumentError(
        absl::StrCat(name, " is ", Quoted(value), ". Give ", wanted..., "."));
  };
  if (name == "dataset_uid") {
    target.dataset_uid = value;
  } else if (double seconds = 0; name == "wait") {
    if (!absl::SimpleAtod(value, &seconds) || !(seconds >= 0 && seconds <= kLongestWaitSeconds)) {
      return wrong("a number of seconds, from 0 to ", kLongestWaitSeconds);
    }
    target.wait = absl::Seconds(seconds);
  } else {
    int64_t& number = name == "version"      ? target.version
                      : name == "newer_than" ? target.newer_than
                                             : target.component_id;
    if (!absl::SimpleAtoi(value, &number) || number < 0) return wrong("a whole number from 0");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Target> ParseTarget(absl::string_view text) {
  const auto [path, query] = Cut(text, '?');
  ASSIGN_OR_RETURN(Target target, TargetOfPath(Unescaped(path)));
  const std::vector<std::string> known = ParametersOf(target);
  std::set<std::string> given;
  for (const absl::string_view parameter : absl::StrSplit(query, '&', absl::SkipEmpty())) {
    const std::string name = Unescaped(Cut(parameter, '=').first);
    if (std::count(known.begin(), known.end(), name) == 0) {
      return absl::InvalidArgumentError(
          absl::StrCat("this path has no parameter ", Quoted(name), ". It takes ",
                       known.empty() ? "none" : absl::StrJoin(known, ", "), "."));
    }
    if (!given.insert(name).second) {
      return absl::InvalidArgumentError(absl::StrCat(name, " is given twice. Give it once."));
    }
    RETURN_IF_ERROR(SetParameter(name, Unescaped(Cut(parameter, '=').second), target));
  }
  if (target.version != 0 && target.wait > absl::ZeroDuration()) {
    return absl::InvalidArgumentError(
        "a version never changes, so there is nothing to wait for. Give newer_than with wait.");
  }
  return target;
}

}  // namespace mixsense
