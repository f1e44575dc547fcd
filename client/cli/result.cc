#include "client/cli/result.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "client/cli/terminal.h"
#include "client/formats/output_file.h"
#include "client/model/folder.h"
#include "client/model/summary.h"
#include "proto/arrays.h"

namespace mixsense {

absl::StatusOr<Model> FetchModel(const Client& client, const std::string& dataset,
                                 int64_t version) {
  Model model;
  ASSIGN_OR_RETURN(model.estimate, client.GetEstimate(dataset, version));
  ASSIGN_OR_RETURN(model.dataset, client.GetDataset(dataset));
  return model;
}

void ResultFlags::Declare(Flags& flags) {
  flags.Text("--out", "DIR", "Write the model to this folder", folder_);
  flags.Switch("--json", "Print the estimate as JSON", json_);
}

absl::Status ResultFlags::Prepare() const {
  return folder_.empty() ? absl::OkStatus() : CreateFolder(folder_);
}

absl::StatusOr<ExitStatus> ResultFlags::Deliver(const Model& model) const {
  if (!folder_.empty()) {
    RETURN_IF_ERROR(WriteModel(folder_, model));
    if (!AreWrittenWhole(model.estimate.components_size(), FromProto(model.estimate.shape()),
                         model.dataset.named())) {
      Remark(absl::StrCat("components.npy would exceed ",
                          model.dataset.named() ? "256 MiB" : "8 GiB",
                          ", so it is left out. Matrix k is left[k] @ right[k].T."));
    }
  }
  ASSIGN_OR_RETURN(const std::string text, json_ ? ModelJsonText(model) : Summary(model));
  Print(text);
  for (const std::string& warning : model.estimate.warnings()) Warn(warning);
  return IsTrusted(model.estimate) ? ExitStatus::kDone : ExitStatus::kUntrusted;
}

bool IsTrusted(const v1::Estimate& estimate) {
  return estimate.status() == v1::ESTIMATE_STATUS_CONVERGED ||
         estimate.status() == v1::ESTIMATE_STATUS_PROVISIONAL;
}

std::string RangesText(const std::vector<v1::SampleRange>& ranges) {
  constexpr size_t kListedRanges = 8;
  std::string text;
  for (size_t i = 0; i < std::min(ranges.size(), kListedRanges); ++i) {
    absl::StrAppend(&text, i == 0 ? "" : ", ", ranges[i].begin(), ":", ranges[i].end());
  }
  if (ranges.size() <= kListedRanges) return text;
  return absl::StrCat(text, " and ", ranges.size() - kListedRanges, " more ranges");
}

}  // namespace mixsense
