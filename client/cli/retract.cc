// mixsense retract
#include <optional>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/cli/result.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"

namespace mixsense {
namespace {

absl::StatusOr<SampleRange> ParseRange(const std::string& text) {
  const std::pair<std::string, std::string> ends = absl::StrSplit(text, absl::MaxSplits(':', 1));
  const absl::StatusOr<int64_t> begin = ParseLongCount(ends.first);
  const absl::StatusOr<int64_t> end = ParseLongCount(ends.second);
  if (begin.ok() && end.ok() && *begin < *end) return SampleRange{*begin, *end};
  return absl::InvalidArgumentError(InQuotes(text) +
                                    " is not a range. Write 600:700 for the samples 600 to 699.");
}

class RetractCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe(
        "retract", "Take samples out of a dataset, for good",
        {"mixsense retract live --samples 600:700", "mixsense retract live --request-id monday"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Value("--samples", "BEGIN:END",
                "Their numbers, as ingest prints them; END is not included", ParseRange, samples_);
    flags.Text("--request-id", "ID", "All that the upload with this id stored", request_id_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    if (samples_.has_value() == !request_id_.empty()) {
      return absl::InvalidArgumentError("give either --samples or --request-id.");
    }
    ASSIGN_OR_RETURN(const v1::RetractSamplesResponse reply,
                     samples_ ? client.RetractSamples(name_, *samples_)
                              : client.RetractSamples(name_, request_id_));
    Print(absl::StrCat("Retracted ", Counted(reply.sample_count(), "sample"), " from ",
                       InQuotes(name_), ": ",
                       RangesText({reply.samples().begin(), reply.samples().end()}),
                       reply.sample_count() == 0 ? " had gone already.\n" : ".\n"));
    return ExitStatus::kDone;
  }

  std::string name_;
  std::optional<SampleRange> samples_;
  std::string request_id_;
};

}  // namespace

std::unique_ptr<Command> MakeRetract() { return std::make_unique<RetractCommand>(); }

}  // namespace mixsense
