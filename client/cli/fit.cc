// mixsense fit
#include <array>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/command.h"
#include "client/cli/result.h"
#include "client/cli/shared_flags.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/formats/output_file.h"
#include "client/model/fit_input.h"
#include "client/model/folder.h"
#include "core/samples/threads.h"
#include "core/samples/validation.h"
#include "proto/estimates.h"
#include "server/pictures/pictures.h"
#include "server/ranks/agreement.h"
#include "server/ranks/mpi_team.h"

namespace mixsense {
namespace {

// Of all that every rank reads. The input is one block.
std::string Fingerprint(const Samples& samples) {
  const SampleBlock& block = samples.blocks().front();
  std::string text = absl::StrCat(ToString(samples.design().kind), ToString(samples.shape()), " ",
                                  static_cast<int>(block.type));
  for (const void* values :
       std::array<const void*, 7>{block.responses, block.weights, block.groups, block.trials,
                                  block.offsets, block.counts, block.gates}) {
    const int64_t each = values == block.gates ? block.gate_count : 1;
    const std::string_view bytes(static_cast<const char*>(values),
                                 values == nullptr ? 0 : block.count * each * sizeof(double));
    absl::StrAppend(&text, " ", std::hash<std::string_view>()(bytes));
  }
  return text;
}

class FitCommand : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("fit", "Fit a file's samples, with no server",
                   {"mixsense fit data/ --out model",
                    "mixsense fit runs.csv --response yield --components 2 --json",
                    "mixsense fit ratings.csv --row user --col film --response stars --out model",
                    "mpirun -n 4 mixsense fit data/ --out model"});
    flags.Positional("INPUT", kInputHelp, path_);
    result_.Declare(flags);
    flags.Text("--report", "FILE.html", "Write pictures of the fit as one web page", report_);
    AddModelFlags(flags, model_options_);
    AddTableFlags(flags, input_options_);
  }

  absl::StatusOr<ExitStatus> Run() override {
    ASSIGN_OR_RETURN(const std::shared_ptr<const MpiTeam> team, MpiTeam::Join());
    absl::StatusOr<ExitStatus> status;
    WithThreads(model_options_.threads(), [&] { status = ReadAndFit(team); });
    // Rank 0 speaks for all. A launcher would end it on seeing another rank fail first.
    return Leads(team.get()) ? status : ExitStatus::kDone;
  }

 private:
  static bool Leads(const Team* team) { return team == nullptr || team->rank() == 0; }

  absl::StatusOr<Input> Read(const std::shared_ptr<const Team>& team) const {
    if (team == nullptr) return ReadInput(path_, input_options_);
    InputOptions options = input_options_;
    options.team = team.get();
    absl::StatusOr<Input> input = path_ == "-"
                                      ? absl::InvalidArgumentError(
                                            "only one rank can read standard input. Give a "
                                            "file or a folder that every rank can read.")
                                      : ReadInput(path_, options);
    RETURN_IF_ERROR(FirstFailure(team.get(), input.status()));
    if (!AllAgree(team.get(),
                  Fingerprint(input->samples) + model_options_.SerializeAsString() + report_)) {
      return absl::InvalidArgumentError(
          "the ranks differ in their input or their flags. Give all the same, or set "
          "MIXSENSE_MPI=off to make each a fit of its own.");
    }
    input->samples = input->samples.SharedBy(team);
    RETURN_IF_ERROR(At(path_, ValidateSamples(input->samples)));
    return input;
  }

  absl::StatusOr<ExitStatus> ReadAndFit(const std::shared_ptr<const MpiTeam>& team) const {
    const bool leads = Leads(team.get());
    const absl::Time start = absl::Now();
    ASSIGN_OR_RETURN(const Input input, Read(team));
    const std::string reading_time = TimeSince(start);
    ASSIGN_OR_RETURN(const FitOptions options, FromProto(model_options_));
    RETURN_IF_ERROR(At(InputName(path_), CheckFittable(input, options)));
    RETURN_IF_ERROR(ValidateOptions(options, input.samples.design()));
    RETURN_IF_ERROR(FirstFailure(team.get(), leads ? result_.Prepare() : absl::OkStatus()));
    if (leads) ShowNotes(input.notes);

    const absl::Time fit_start = absl::Now();
    const Monitor monitor{.on_progress = [leads](const Progress& progress) {
      if (leads) ShowFitProgress(progress.stage, progress.iteration, progress.loss);
    }};
    ASSIGN_OR_RETURN(const FittedModel fit, FitInput(input, options, monitor));
    const std::string fitting_time = TimeSince(fit_start);
    const Model& model = fit.model;
    // It reads samples, so every rank takes part.
    const absl::StatusOr<std::string> picture =
        report_.empty() ? "" : PictureJson(model.estimate, model.dataset, input.samples);
    if (!leads) return ExitStatus::kDone;

    Remark(absl::StrCat("Read ", Counted(input.samples.count(), "sample"), " in ", reading_time,
                        " and fitted them in ", fitting_time, "."));
    if (team != nullptr) {
      Remark(absl::StrCat("Each of ", team->size(), " ranks gave about ",
                          Counted(team->traffic().bytes, "byte"), " to ",
                          Counted(team->traffic().exchanges, "exchange"), "."));
    }
    ASSIGN_OR_RETURN(const ExitStatus status, result_.Deliver(model));
    if (!result_.folder().empty()) {
      RETURN_IF_ERROR(WriteResponsibilities(result_.folder(), fit.responsibilities, input.rows));
    }
    RETURN_IF_ERROR(picture.status());
    if (!report_.empty())
      RETURN_IF_ERROR(WriteFile(report_, ReportPage(InputName(path_), *picture)));
    return status;
  }

  std::string path_;
  std::string report_;
  ResultFlags result_;
  v1::ModelOptions model_options_;
  InputOptions input_options_;
};

}  // namespace

std::unique_ptr<Command> MakeFit() { return std::make_unique<FitCommand>(); }

}  // namespace mixsense
