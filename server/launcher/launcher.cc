#include "server/launcher/launcher.h"

#include <algorithm>
#include <filesystem>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/time/clock.h"
#include "core/status/macros.h"
#include "proto/estimates.h"
#include "server/launcher/child_process.h"
#include "server/launcher/task.h"
#include "server/log/log.h"
#include "server/ranks/mpi_team.h"

namespace mixsense {
namespace {

constexpr char kTasksFolder[] = "/ranks";
// Of the launcher's output: so many lines are logged, and so many of its last bytes go into the
// job's error.
constexpr int kLoggedLines = 100;
constexpr size_t kQuotedBytes = 400;

// Keeps the end of the text, on one line, in ASCII so that a message can carry it.
void AppendToQuote(absl::string_view line, std::string& quote) {
  absl::StrAppend(&quote, " ", line);
  std::replace_if(
      quote.begin(), quote.end(), [](char c) { return !absl::ascii_isprint(c); }, ' ');
  absl::RemoveExtraAsciiWhitespace(&quote);
  if (quote.size() > kQuotedBytes) quote.replace(0, quote.size() - kQuotedBytes, "...");
}

}  // namespace

absl::StatusOr<Launcher> Launcher::Create(std::string command, const std::string& data_dir) {
  std::error_code error;
  const std::string tasks = std::filesystem::absolute(data_dir + kTasksFolder, error);
  if (error) return FileError(error.value(), "find", data_dir);
  return Launcher(std::move(command), OwnProgram(), tasks);
}

absl::Status Launcher::CleanUp(FileSystem& files, const std::string& data_dir) {
  return files.RemoveAll(data_dir + kTasksFolder);
}

absl::StatusOr<Estimate> Launcher::Fit(const SampleLog& log, const v1::Dataset& settings,
                                       Selection& fitted, const Monitor& monitor) const {
  RETURN_IF_ERROR(log.damage());
  // A name is not used twice, since the ranks' machines may remember what it held.
  const std::string folder =
      absl::StrCat(tasks_, "/", log.dataset(), "-", absl::GetCurrentTimeNanos());
  RETURN_IF_ERROR(log.files().CreateDirectories(folder));
  const absl::Cleanup remover = [&] {
    if (const absl::Status status = log.files().RemoveAll(folder); !status.ok())
      LogWarning(status.message());
  };
  ASSIGN_OR_RETURN(fitted, log.Export(fitted.range, folder));
  RETURN_IF_ERROR(log.files().WriteWhole(folder + kTaskFile, {settings.SerializeAsString()}));
  monitor.Report({.stage = "launching", .iteration = 0, .loss = std::nullopt});
  absl::StatusOr<Estimate> estimate = RunRanks(folder, settings.name(), monitor);
  if (!absl::IsDataLoss(estimate.status())) return estimate;
  // The ranks know a damaged segment by its link, which is about to go.
  return absl::DataLossError(
      absl::StrReplaceAll(estimate.status().message(), {{folder, log.directory()}}));
}

absl::StatusOr<Estimate> Launcher::RunRanks(const std::string& folder, const std::string& name,
                                            const Monitor& monitor) const {
  std::string quote;
  int logged = 0;
  const auto on_line = [&](absl::string_view line) {
    if (const std::optional<Progress> progress = ParseProgressLine(line)) {
      monitor.Report(*progress);
    } else if (line.find_first_not_of("- ") != absl::string_view::npos) {
      if (logged++ < kLoggedLines) LogWarning(name, ": the launcher says: ", line);
      AppendToQuote(line, quote);
    }
  };
  ASSIGN_OR_RETURN(const int exit_status,
                   RunChildProcess({"/bin/sh", "-c", absl::StrCat("exec ", command_, " \"$@\""),
                                    "launcher", program_, std::string(kRankFlag), folder},
                                   monitor, on_line));
  if (monitor.IsCancelled()) return absl::CancelledError("the fit was cancelled.");
  if (v1::JobError failure; ReadMessage(folder + kFailureFile, failure).ok()) {
    return absl::Status(static_cast<absl::StatusCode>(failure.code()), failure.message());
  }
  if (v1::Estimate result; ReadMessage(folder + kResultFile, result).ok()) return FromProto(result);
  return absl::InternalError(
      absl::StrCat("a rank died or could not start: the launcher ended with status ", exit_status,
                   " and no result. Check --launcher and its machines, then refine again.",
                   quote.empty() ? "" : " It said: ", quote));
}

}  // namespace mixsense
