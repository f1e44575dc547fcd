// mixsense watch
#include <algorithm>
#include <cstdio>

#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/model/summary.h"
#include "proto/json.h"

namespace mixsense {
namespace {

class WatchCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("watch", "Print a line for each new estimate, across restarts of the server",
                   {"mixsense watch live", "mixsense watch live --json --newer-than 12 --count 1"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Switch("--json", "Print each estimate as one line of JSON", json_);
    flags.Value("--newer-than", "V", "Start above this version", ParseLongCount, newer_than_);
    flags.Value("--count", "N", "Stop after N estimates. Default: never", ParseLongCount, count_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    int64_t seen = 0;
    google::protobuf::RepeatedPtrField<std::string> warned;
    const auto show = [&](const v1::Estimate& estimate) {
      Print(json_ ? JsonText(estimate, -1) : VersionLine(estimate));
      for (const std::string& warning : estimate.warnings()) {
        if (std::find(warned.begin(), warned.end(), warning) == warned.end()) Warn(warning);
      }
      warned = estimate.warnings();
      return ++seen != count_ && std::ferror(stdout) == 0;
    };
    RETURN_IF_ERROR(client.WatchEstimates(name_, newer_than_, v1::ESTIMATE_VIEW_SUMMARY, show));
    return ExitStatus::kDone;
  }

  std::string name_;
  bool json_ = false;
  int64_t newer_than_ = 0;
  int64_t count_ = 0;
};

}  // namespace

std::unique_ptr<Command> MakeWatch() { return std::make_unique<WatchCommand>(); }

}  // namespace mixsense
