// mixsense export
#include "absl/strings/str_cat.h"
#include "client/cli/server_command.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/formats/sample_folder.h"
#include "client/model/model.h"

namespace mixsense {
namespace {

class ExportCommand : public ServerCommand {
  void DeclareOwn(Flags& flags) override {
    flags.Describe("export", "Save a dataset's samples as a folder that fit and ingest read",
                   {"mixsense export scans --out scans-copy"});
    flags.Positional("NAME", kDatasetHelp, name_);
    flags.Text("--out", "DIR", "Gets the designs, y.npy, and any other arrays and names", folder_)
        .Required();
    flags.Switch("--narrow", "Keep designs of uint8, int8 or float16 in that type, not as float32",
                 narrow_);
  }

  absl::StatusOr<ExitStatus> RunWith(const Client& client) override {
    ASSIGN_OR_RETURN(const v1::Dataset dataset, client.GetDataset(name_));
    CatchInterrupts();
    SampleFolderWriter writer(folder_);
    const auto append = [&](const Samples& samples) {
      if (Interrupted()) return absl::CancelledError("interrupted; nothing was written.");
      ShowSampleProgress("Saving", writer.count(), dataset.sample_count());
      return writer.Append(samples);
    };
    EntryNames entries;
    RETURN_IF_ERROR(client.ReadSamples(name_, append, &entries, narrow_));
    if (writer.count() == 0) {
      return absl::FailedPreconditionError("dataset " + InQuotes(name_) +
                                           " has no samples to export.");
    }
    Input names = NamesIn(dataset);
    names.row_names = std::move(entries.rows);
    names.col_names = std::move(entries.cols);
    RETURN_IF_ERROR(writer.Commit(names));
    Print(absl::StrCat("Wrote ", Counted(writer.count(), "sample"), " to ", folder_, ".\n"));
    return ExitStatus::kDone;
  }

  std::string name_;
  std::string folder_;
  bool narrow_ = false;
};

}  // namespace

std::unique_ptr<Command> MakeExport() { return std::make_unique<ExportCommand>(); }

}  // namespace mixsense
