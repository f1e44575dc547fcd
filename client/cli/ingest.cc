// mixsense ingest
#include <sys/stat.h>
#include <unistd.h>

#include <optional>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/result.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/cpp/batching.h"
#include "client/formats/messages.h"
#include "client/formats/table_stream.h"
#include "client/model/fit_input.h"
#include "core/samples/outer_kind.h"
#include "proto/arrays.h"
#include "proto/estimates.h"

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

// The names that a dataset lacks and the input has, and the options if --family changed them.
std::vector<std::string> FieldsToLearn(const v1::Dataset& held, const v1::Dataset& wanted) {
  std::vector<std::string> fields;
  const auto learn = [&](const char* field, auto get) {
    if ((held.*get)().empty() && !(wanted.*get)().empty()) fields.emplace_back(field);
  };
  if (held.feature_names().empty() && !wanted.feature_names().empty())
    fields.emplace_back("feature_names");
  if (held.factors().empty() && !wanted.factors().empty()) fields.emplace_back("factors");
  learn("response_name", &v1::Dataset::response_name);
  learn("trials_name", &v1::Dataset::trials_name);
  learn("offset_name", &v1::Dataset::offset_name);
  learn("counts_name", &v1::Dataset::counts_name);
  learn("row_column", &v1::Dataset::row_column);
  learn("col_column", &v1::Dataset::col_column);
  if (held.options().family() != wanted.options().family()) fields.emplace_back("options");
  return fields;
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
    AddFamilyFlag(flags, model_options_);
    AddTableFlags(flags, input_options_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    const absl::Time start = absl::Now();
    const absl::StatusOr<v1::Dataset> found = client.GetDataset(name_);
    if (found.ok()) {
      dataset_ = *found;
      ExpectDataset(*found, input_options_);
      input_options_.required_kind = DesignKind::kEntry;
      if (!found->named()) {
        ASSIGN_OR_RETURN(const Design design, DesignFromProto(found->kind(), found->shape()));
        input_options_.required_kind = design.kind;
      }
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
    ShowRange(result.samples);
    return ExitStatus::kDone;
  }

  void ShowRange(const std::vector<SampleRange>& stored) const {
    if (stored.empty()) return;
    std::vector<v1::SampleRange> ranges(stored.size());
    for (size_t i = 0; i < stored.size(); ++i) {
      ranges[i].set_begin(stored[i].begin);
      ranges[i].set_end(stored[i].end);
    }
    Print(absl::StrCat("They are the samples ", RangesText(ranges), ". To undo: mixsense retract ",
                       name_,
                       ranges.size() == 1 ? " --samples " + RangesText(ranges)
                                          : " --request-id " + Argument(options_.request_id),
                       "\n"));
  }

  absl::Status Unsuited(const std::string& held, const std::string& found) const {
    return absl::InvalidArgumentError(absl::StrCat("dataset ", InQuotes(name_), " ", held, ", but ",
                                                   found, ". Nothing was stored."));
  }

  absl::Status CheckSuits(const Input& input) const {
    const Input held = NamesIn(*dataset_);
    const std::string source = InputName(path_);
    if (held.columns.named && !input.columns.named) {
      return Unsuited("holds entries with names",
                      source + " has no row_names.npy and col_names.npy");
    }
    if (!held.columns.named && FromProto(dataset_->shape()) != input.samples.shape()) {
      return Unsuited("holds " + ToString(FromProto(dataset_->shape())) + " designs",
                      "those in " + source + " are " + ToString(input.samples.shape()));
    }
    const auto gates = [](const Input& of) {
      return of.columns.gate_names.empty() ? "no gates"
                                           : "the gates " + QuotedList(of.columns.gate_names);
    };
    if (held.columns.gate_names.size() != input.columns.gate_names.size()) {
      return Unsuited("was created with " + gates(held), source + " gives " + gates(input));
    }
    // Arrays cannot be matched to the levels by name, so theirs must be the same.
    for (const Factor& factor : input.columns.factors) {
      for (const Factor& known : held.columns.factors) {
        if (known.name != factor.name || known.levels == factor.levels) continue;
        return Unsuited(
            "has the levels " + QuotedList(known.levels) + " of " + InQuotes(known.name),
            source + " has " + QuotedList(factor.levels));
      }
    }
    return absl::OkStatus();
  }

  // Makes sure that there is a dataset, that it suits the input, and that it knows its columns.
  absl::Status PrepareDataset(const Client& client, const Input& input) {
    const v1::ModelOptions model =
        Overlay(dataset_.value_or(v1::Dataset()).options(), model_options_);
    ASSIGN_OR_RETURN(const FitOptions options, FromProto(model));
    RETURN_IF_ERROR(At(InputName(path_), CheckResponses(input, options.family)));
    v1::Dataset wanted = DatasetFor(input);
    if (model.ByteSizeLong() > 0) *wanted.mutable_options() = model;
    if (wanted.named()) wanted.clear_shape();
    const bool has_columns = dataset_ && !dataset_->feature_names().empty();
    if (!dataset_) {
      absl::StatusOr<v1::Dataset> created = client.CreateDataset(name_, wanted);
      if (absl::IsAlreadyExists(created.status())) created = client.GetDataset(name_);
      ASSIGN_OR_RETURN(dataset_, created);
    }
    RETURN_IF_ERROR(CheckSuits(input));
    const std::vector<std::string> fields = FieldsToLearn(*dataset_, wanted);
    if (!fields.empty()) {
      ASSIGN_OR_RETURN(dataset_, client.UpdateDataset(name_, wanted, fields));
    }
    if (has_columns) return absl::OkStatus();
    for (const std::string& advice : AdviseOnColumns(input, options.family)) {
      Warn(advice + " A dataset keeps the columns of its first table, so start another.");
    }
    return absl::OkStatus();
  }

  absl::StatusOr<IngestResult> SendFile(const Client& client) {
    ASSIGN_OR_RETURN(const Input input, ReadInput(path_, input_options_));
    RETURN_IF_ERROR(PrepareDataset(client, input));
    ShowNotes(input.notes);
    options_.names = {input.row_names, input.col_names};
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
    options_.request_id = NewRequestId();
    CatchInterrupts();
    TableStream stream(STDIN_FILENO, input_options_, Interrupted());
    const absl::Status status = Drain(client, stream);
    if (status.ok())
      return IngestResult{.added = std::max(stored_ - options_.skip, int64_t{0}),
                          .samples = ranges_};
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
      if (!dataset_ && !input_options_.shape && !input.columns.named && !input.matrix &&
          IsSparse(input.samples.design())) {
        return absl::InvalidArgumentError(
            "the first entries in a pipe do not show the shape of their matrix. Give --shape.");
      }
      RETURN_IF_ERROR(PrepareDataset(client, input));
      IngestOptions options;
      options.request_id = options_.request_id;
      options.sent_before = stored_ - options_.skip;
      options.names = {input.row_names, input.col_names};
      options.on_progress = [&](int64_t done) { stored_ = end - count + skipped + done; };
      const absl::StatusOr<IngestResult> result =
          client.Ingest(name_, input.samples.Slice(skipped, count), options);
      const absl::Status& status = result.status();
      if (absl::IsUnavailable(status) || absl::IsCancelled(status)) in_flight_ = end - stored_;
      RETURN_IF_ERROR(status);
      for (const SampleRange& range : result->samples) AppendRange(range, ranges_);
      ShowProgress("Stored " + Counted(stored_, "sample"));
    }
  }

  // A stream's notes are shown once each, but an endless one must not fill the memory with them.
  static constexpr size_t kRememberedNotes = 1000;

  std::string name_;
  std::string path_;
  IngestOptions options_;
  InputOptions input_options_;
  v1::ModelOptions model_options_;
  std::optional<v1::Dataset> dataset_;
  // Of a stream: the samples known to be stored, and those whose fate is unknown.
  int64_t stored_ = 0;
  int64_t in_flight_ = 0;
  std::vector<SampleRange> ranges_;
};

}  // namespace

std::unique_ptr<Command> MakeIngest() { return std::make_unique<IngestCommand>(); }

}  // namespace mixsense
