// mixsense ingest
#include <sys/stat.h>
#include <unistd.h>

#include <optional>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/formats/table_stream.h"
#include "core/samples/outer_kind.h"
#include "proto/arrays.h"

namespace mixsense {
namespace {

absl::Status Extend(const absl::Status& status, const std::string& sentences) {
  return {status.code(), absl::StrCat(status.message(), " ", sentences)};
}

// A file that is redirected to standard input has an end, so it can be checked whole.
bool InputIsEndless() {
  struct stat facts = {};
  return fstat(STDIN_FILENO, &facts) != 0 || !S_ISREG(facts.st_mode);
}

class IngestCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("ingest", "Send samples to a dataset, creating it if there is none",
                   {"mixsense ingest scans data/", "mixsense ingest runs runs.csv --response yield",
                    "tail -f -n +1 log.csv | mixsense ingest live -"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Positional("INPUT", kInputHelp, path_);
    flags.Text("--request-id", "ID", "Names the upload, so that repeating it stores nothing twice",
               options_.request_id);
    flags.Value("--skip", "N", "Pass over the samples that an interrupted upload stored",
                ParseLongCount, options_.skip);
    AddTableFlags(flags, input_options_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    const absl::Time start = absl::Now();
    const absl::StatusOr<v1::Dataset> found = client.GetDataset(name_);
    if (found.ok()) {
      dataset_ = *found;
      ExpectColumns(*found, input_options_);
      ASSIGN_OR_RETURN(const Design design, DesignFromProto(found->kind(), found->shape()));
      input_options_.required_kind = design.kind;
    } else if (!absl::IsNotFound(found.status())) {
      return found.status();
    }
    const bool endless = path_ == "-" && InputIsEndless();
    ASSIGN_OR_RETURN(const IngestResult result, endless ? SendStream(client) : SendFile(client));
    Remark("Ingested in " + TimeSince(start) + ".");
    Print(absl::StrCat("Stored ", Counted(result.added, "sample"), " in ", InQuotes(name_),
                       result.duplicates == 0
                           ? ""
                           : absl::StrCat("; it had ", result.duplicates, " more of them already"),
                       ".\n"));
    return ExitStatus::kDone;
  }

  // Makes sure that there is a dataset, that it suits the input, and that it knows its columns.
  absl::Status PrepareDataset(const Client& client, const Input& input) {
    const v1::Dataset wanted = DatasetFor(input);
    if (!dataset_) {
      absl::StatusOr<v1::Dataset> created = client.CreateDataset(name_, wanted);
      if (absl::IsAlreadyExists(created.status())) created = client.GetDataset(name_);
      ASSIGN_OR_RETURN(dataset_, created);
    }
    if (FromProto(dataset_->shape()) != input.samples.shape()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "dataset ", InQuotes(name_), " holds ", ToString(FromProto(dataset_->shape())),
          " designs, but those in ", InputName(path_), " are ", ToString(input.samples.shape()),
          ". Nothing was stored."));
    }
    if (dataset_->feature_names().empty() && !wanted.feature_names().empty()) {
      ASSIGN_OR_RETURN(dataset_,
                       client.UpdateDataset(name_, wanted, {"feature_names", "response_name"}));
    }
    return absl::OkStatus();
  }

  absl::StatusOr<IngestResult> SendFile(const Client& client) {
    ASSIGN_OR_RETURN(const Input input, ReadInput(path_, input_options_));
    RETURN_IF_ERROR(PrepareDataset(client, input));
    ShowNotes(input.notes);
    if (options_.request_id.empty()) options_.request_id = NewRequestId();
    int64_t stored = options_.skip;
    options_.on_progress = [&](int64_t count) {
      stored = count;
      ShowSampleProgress("Sending", count, input.samples.count());
    };
    CatchInterrupts();
    const absl::StatusOr<IngestResult> result = client.Ingest(name_, input.samples, options_);
    const bool was_cut = absl::IsCancelled(result.status()) || absl::IsUnavailable(result.status());
    if (result.ok() || (stored == options_.skip && !was_cut)) return result;
    return Extend(result.status(),
                  absl::StrCat("The first ", stored, " of ", input.samples.count(),
                               " samples are stored. To go on without duplicates, repeat the "
                               "command with --request-id ",
                               options_.request_id, " --skip ", stored));
  }

  absl::StatusOr<IngestResult> SendStream(const Client& client) {
    if (!options_.request_id.empty()) {
      return absl::InvalidArgumentError(
          "--request-id needs a file, since a pipe's batches differ from run to run. Use --skip.");
    }
    CatchInterrupts();
    TableStream stream(STDIN_FILENO, input_options_, Interrupted());
    const absl::Status status = Drain(client, stream);
    if (status.ok()) return IngestResult{.added = std::max(stored_ - options_.skip, int64_t{0})};
    if (stored_ == 0 && in_flight_ == 0) return status;
    std::string advice = absl::StrCat("The first ", stored_, " samples are stored");
    if (in_flight_ > 0) {
      absl::StrAppend(&advice, ", and up to ", in_flight_, " more may be: see mixsense describe");
    }
    return Extend(status, absl::StrCat(advice, ". To go on, send the table again with --skip ",
                                       stored_, in_flight_ > 0 ? " plus any that were." : ""));
  }

  absl::Status Drain(const Client& client, TableStream& stream) {
    std::set<std::string> shown;
    while (true) {
      const absl::StatusOr<std::optional<Input>> next = stream.Next();
      RETURN_IF_ERROR(At(InputName(path_), next.status()));
      if (!next->has_value()) return absl::OkStatus();
      const Input& input = **next;
      for (const std::string& note : input.notes) {
        if (shown.insert(note).second) ShowNotes({note});
      }
      if (shown.size() > kRememberedNotes) shown.clear();
      const int64_t count = input.samples.count();
      const int64_t skipped = std::clamp<int64_t>(options_.skip - stored_, 0, count);
      const int64_t end = stored_ + count;
      stored_ += skipped;
      if (skipped == count) continue;
      if (!dataset_ && !input_options_.shape && IsSparse(input.samples.design())) {
        return absl::InvalidArgumentError(
            "the first entries in a pipe do not show the shape of their matrix. Give --shape.");
      }
      RETURN_IF_ERROR(PrepareDataset(client, input));
      IngestOptions options;
      options.on_progress = [&](int64_t done) { stored_ = end - count + skipped + done; };
      const absl::Status status =
          client.Ingest(name_, input.samples.Slice(skipped, count), options).status();
      if (absl::IsUnavailable(status) || absl::IsCancelled(status)) in_flight_ = end - stored_;
      RETURN_IF_ERROR(status);
      ShowProgress("Stored " + Counted(stored_, "sample"));
    }
  }

  // A stream's notes are shown once each, but an endless one must not fill the memory with them.
  static constexpr size_t kRememberedNotes = 1000;

  std::string name_;
  std::string path_;
  IngestOptions options_;
  InputOptions input_options_;
  std::optional<v1::Dataset> dataset_;
  // Of a stream: the samples known to be stored, and those whose fate is unknown.
  int64_t stored_ = 0;
  int64_t in_flight_ = 0;
};

}  // namespace

std::unique_ptr<Command> MakeIngest() { return std::make_unique<IngestCommand>(); }

}  // namespace mixsense
