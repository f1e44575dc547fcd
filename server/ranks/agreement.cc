#include "server/ranks/agreement.h"

#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"

namespace mixsense {
namespace {

// Each rank's text.
std::vector<std::string> GatherTexts(const Team& team, absl::string_view text) {
  constexpr double kEnd = 1000;  // No char has this value.
  std::vector<double> own(text.begin(), text.end());
  own.push_back(kEnd);
  const std::vector<double> all = team.Gather(own);
  std::vector<std::string> texts;
  for (auto begin = all.begin(); begin != all.end();) {
    const auto end = std::find(begin, all.end(), kEnd);
    texts.emplace_back(begin, end);
    begin = end + 1;
  }
  return texts;
}

}  // namespace

absl::Status FirstFailure(const Team* team, const absl::Status& own) {
  if (team == nullptr) return own;
  const std::vector<double> codes = team->Gather({static_cast<double>(own.raw_code())});
  const auto rank =
      std::find_if(codes.begin(), codes.end(), [](double code) { return code != 0; }) -
      codes.begin();
  if (rank == team->size()) return absl::OkStatus();
  return {static_cast<absl::StatusCode>(codes[rank]),
          absl::StrCat(rank == 0 ? "" : absl::StrCat("rank ", rank, ": "),
                       GatherTexts(*team, own.message())[rank])};
}

bool AllAgree(const Team* team, absl::string_view text) {
  if (team == nullptr) return true;
  const std::vector<std::string> texts = GatherTexts(*team, text);
  return std::count(texts.begin(), texts.end(), texts[0]) == team->size();
}

}  // namespace mixsense
