// The `mixsense` command.
#include <malloc.h>
#include <sys/mman.h>
#include <tbb/global_control.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <list>
#include <new>
#include <optional>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "absl/types/span.h"
#include "client/cli/command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "server/machine/cores.h"
#include "server/ranks/mpi_team.h"

namespace mixsense {
namespace {

constexpr char kOverview[] = R"(
Examples:
  mixsense fit runs.csv --response yield                 fit a table, with no server
  mixsense ingest scans data/ && mixsense refine scans   the same through a server
  mixsense COMMAND --help                                a command's flags and examples

Exit status: 0 done; 2 bad input or usage; 3 a result that cannot be trusted; 1 anything else.)";

// Page faults can cost a fit a quarter of its time. Each step frees large buffers and takes them
// again, so the allocator keeps them; and it grows the heap once, in huge pages where it may.
void PrepareHeap() {
  constexpr int kReserve = 256 << 20;
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 2 * kReserve);
  mallopt(M_TOP_PAD, kReserve);
  char* const old_end = static_cast<char*>(sbrk(0));
  void* volatile block = std::malloc(1 << 20);
  madvise(old_end, static_cast<char*>(sbrk(0)) - old_end, MADV_HUGEPAGE);
  std::free(block);
  mallopt(M_TOP_PAD, 16 << 20);
}

struct DeclaredCommand {
  std::unique_ptr<Command> command;
  Flags flags;
  CLI::App* parser = nullptr;
  std::vector<CLI::Option*> options;  // One for each flag.
};

// Setting up the flags of every command would take a third of the time to start.
void Register(CLI::App& app, absl::Span<char* const> arguments, DeclaredCommand& declared) {
  declared.command->Declare(declared.flags);
  declared.parser = app.add_subcommand(declared.flags.command, declared.flags.summary);
  if (std::count(arguments.begin(), arguments.end(), declared.flags.command) == 0) return;
  std::string footer = "Examples:";
  for (const std::string& example : declared.flags.examples) footer += "\n  " + example;
  declared.parser->footer(footer);
  for (const Flag& flag : declared.flags.all) {
    CLI::Option* option = flag.value.empty()
                              ? declared.parser->add_flag(flag.name)->disable_flag_override()
                              : declared.parser->add_option(flag.name)->type_name(flag.value);
    option->description(flag.help)->group(flag.group)->required(flag.required);
    declared.options.push_back(option->envname(flag.variable));
  }
}

absl::StatusOr<ExitStatus> Execute(const DeclaredCommand& declared) {
  for (size_t i = 0; i < declared.options.size(); ++i) {
    const Flag& flag = declared.flags.all[i];
    if (declared.options[i]->count() == 0) continue;
    RETURN_IF_ERROR(At(flag.name, flag.set(declared.options[i]->results().back())));
  }
  return declared.command->Run();
}

absl::StatusOr<ExitStatus> Dispatch(int argc, char** argv) {
  CLI::App app("Recovers a mixture of low-rank matrices from samples (A, y).", "mixsense");
  app.get_formatter()->column_width(32);
  app.set_version_flag("--version", "mixsense " MIXSENSE_VERSION);
  app.require_subcommand(0, 1)->footer(kOverview + 1);
  std::list<DeclaredCommand> commands;
  for (const auto make : {MakeSimulate, MakeFit, MakePredict, MakeCreate, MakeUpdate, MakeIngest,
                          MakeRetract, MakeRefine, MakeGet, MakeWatch, MakeHistory, MakeDescribe,
                          MakeList, MakeJobs, MakeCancel, MakeExport, MakeBackup, MakeDelete}) {
    commands.emplace_back().command = make();
    Register(app, absl::MakeSpan(argv, argc), commands.back());
  }
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    app.exit(request);
    return ExitStatus::kDone;
  } catch (const CLI::ParseError& error) {
    const auto chosen = app.get_subcommands();
    return absl::InvalidArgumentError(
        absl::StrCat(error.what(), ". See mixsense ",
                     chosen.empty() ? "" : chosen[0]->get_name() + " ", "--help."));
  }
  for (const DeclaredCommand& declared : commands) {
    if (declared.parser->parsed()) return Execute(declared);
  }
  std::fputs(app.help().c_str(), stderr);
  return ExitStatus::kBadInput;
}

ExitStatus Complain(const absl::Status& status) {
  Remark(absl::StrCat("mixsense: ", status.message()));
  const bool bad_input = absl::IsInvalidArgument(status) || absl::IsNotFound(status) ||
                         absl::IsAlreadyExists(status) || absl::IsFailedPrecondition(status) ||
                         absl::IsOutOfRange(status);
  return bad_input ? ExitStatus::kBadInput : ExitStatus::kFailed;
}

[[noreturn]] void Die(std::string_view line) {
  [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, line.data(), line.size());
  _exit(static_cast<int>(ExitStatus::kFailed));
}

ExitStatus Main(int argc, char** argv) {
  struct sigaction on_bus_error = {};
  on_bus_error.sa_handler = [](int /*signal*/) {
    Die("mixsense: an input file shrank or became unreadable while in use. Try again.\n");
  };
  sigaction(SIGBUS, &on_bus_error, nullptr);
  std::set_new_handler([] { Die("mixsense: out of memory.\n"); });

  // TBB follows the affinity mask by itself, and takes a millisecond to start.
  std::optional<tbb::global_control> cores;
  if (CpuQuota()) cores.emplace(tbb::global_control::max_allowed_parallelism, AvailableCores());
  absl::StatusOr<ExitStatus> result;
  try {
    result = Dispatch(argc, argv);
  } catch (const std::bad_alloc&) {  // Eigen throws this without asking the handler.
    result = absl::ResourceExhaustedError("out of memory.");
  }
  ClearProgress();
  if (result.ok() && std::ferror(stdout) != 0) {
    result = absl::InternalError("standard output cannot be written.");
  }
  // Every rank of a fit finds the same fault in its flags, and rank 0 reports it.
  if (absl::IsInvalidArgument(result.status()) && LaunchedRank() > 0 && argc > 1 &&
      std::string_view(argv[1]) == "fit") {
    return ExitStatus::kDone;
  }
  return result.ok() ? *result : Complain(result.status());
}

}  // namespace
}  // namespace mixsense

int main(int argc, char** argv) {
  mixsense::PrepareHeap();
  return static_cast<int>(mixsense::Main(argc, argv));
}
