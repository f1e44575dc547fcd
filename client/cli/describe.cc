// mixsense describe
#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/cli/result.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "proto/arrays.h"
#include "proto/json.h"

namespace mixsense {
namespace {

constexpr Eigen::Index kDescribedSingularValues = 10;

std::string SpectrumText(const v1::Moments& moments) {
  const Eigen::VectorXd spectrum =
      VectorFromProto(moments.spectrum(), "").value_or(Eigen::VectorXd());
  std::string text;
  for (Eigen::Index i = 0; i < std::min(spectrum.size(), kDescribedSingularValues); ++i) {
    absl::StrAppendFormat(&text, "%.3g ", spectrum[i]);
  }
  return text + (spectrum.size() > kDescribedSingularValues ? "..." : "");
}

class DescribeCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("describe", "Show a dataset's size, settings and running moments",
                   {"mixsense describe scans --json"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Switch("--json", "Print JSON", json_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    ASSIGN_OR_RETURN(const v1::Dataset dataset, client.GetDataset(name_));
    Print(json_ ? JsonText(dataset) : Description(client, dataset));
    if (!dataset.fault().empty()) Warn(dataset.fault());
    return ExitStatus::kDone;
  }

  std::string Description(const Client& client, const v1::Dataset& dataset) const {
    std::vector<std::vector<std::string>> rows = {
        {"name", name_},
        {"shape", ToString(FromProto(dataset.shape()))},
        {"kind", Word(*v1::DesignKind_descriptor(), dataset.kind())},
        {"sample_count", absl::StrCat(dataset.sample_count())},
        {"disk_bytes", absl::StrCat(dataset.disk_bytes())},
        {"create_time", TimeText(dataset.create_time())},
        {"estimate_version", absl::StrCat(dataset.estimate_version())},
        {"refresh", !dataset.has_refresh() || dataset.refresh() ? "on" : "off"}};
    const auto add = [&](const char* name, bool present, const std::string& value) {
      if (present) rows.push_back({name, value});
    };
    add("window", dataset.window() > 0, absl::StrCat(dataset.window()));
    add("window_age", dataset.window_age().ByteSizeLong() > 0,
        absl::FormatDuration(absl::Seconds(dataset.window_age().seconds()) +
                             absl::Nanoseconds(dataset.window_age().nanos())));
    add("options", dataset.options().ByteSizeLong() > 0, dataset.options().ShortDebugString());
    add("response_name", !dataset.response_name().empty(), dataset.response_name());
    add("feature_names", !dataset.feature_names().empty(),
        QuotedList({dataset.feature_names().begin(), dataset.feature_names().end()}));
    for (const v1::Factor& factor : dataset.factors()) {
      add("factor", true,
          absl::StrCat(InQuotes(factor.name()), ": ",
                       QuotedList({factor.levels().begin(), factor.levels().end()})));
    }
    add("gate_names", !dataset.gate_names().empty(),
        QuotedList({dataset.gate_names().begin(), dataset.gate_names().end()}));
    add("trials_name", !dataset.trials_name().empty(), dataset.trials_name());
    add("offset_name", !dataset.offset_name().empty(), dataset.offset_name());
    add("counts_name", !dataset.counts_name().empty(), dataset.counts_name());
    add("named", dataset.named(), "yes");
    add("row_column", !dataset.row_column().empty(), dataset.row_column());
    add("col_column", !dataset.col_column().empty(), dataset.col_column());
    add("samples", dataset.samples().end() > 0, RangesText({dataset.samples()}));
    add("retracted", !dataset.retracted().empty(),
        RangesText({dataset.retracted().begin(), dataset.retracted().end()}));
    // A damaged dataset has no moments, and is still worth describing.
    if (const auto moments = client.GetMoments(name_);
        moments.ok() && moments->sample_count() > 0) {
      rows.push_back({"spectrum of mean(y A)", SpectrumText(*moments)});
    }
    return Tabulate(rows);
  }

  std::string name_;
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeDescribe() { return std::make_unique<DescribeCommand>(); }

}  // namespace mixsense
