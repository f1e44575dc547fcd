// mixsense fit
#include "core/solver/fit.h"

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cli/command.h"
#include "client/cli/result.h"
#include "client/cli/shared_flags.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/formats/output_file.h"
#include "core/samples/threads.h"
#include "pictures/pictures.h"
#include "proto/estimates.h"

namespace mixsense {
namespace {

class FitCommand : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("fit", "Fit a file's samples, with no server",
                   {"mixsense fit data/ --out model",
                    "mixsense fit runs.csv --response yield --components 2 --json"});
    flags.Positional("INPUT", kInputHelp, path_);
    result_.Declare(flags);
    flags.Text("--report", "FILE.html", "Write pictures of the fit as one web page", report_);
    AddModelFlags(flags, model_options_);
    AddTableFlags(flags, input_options_);
  }

  absl::StatusOr<ExitStatus> Run() override {
    absl::StatusOr<ExitStatus> status;
    WithThreads(model_options_.threads(), [&] { status = ReadAndFit(); });
    return status;
  }

 private:
  absl::StatusOr<ExitStatus> ReadAndFit() const {
    const absl::Time start = absl::Now();
    ASSIGN_OR_RETURN(const Input input, ReadInput(path_, input_options_));
    const std::string reading_time = TimeSince(start);
    ASSIGN_OR_RETURN(FitOptions options, FromProto(model_options_));
    options.feature_names = input.feature_names;
    RETURN_IF_ERROR(ValidateOptions(options, input.samples.design()));
    RETURN_IF_ERROR(result_.Prepare());
    ShowNotes(input.notes);

    const absl::Time fit_start = absl::Now();
    const Monitor monitor{.on_progress = [](const Progress& progress) {
      ShowFitProgress(progress.stage, progress.iteration, progress.loss);
    }};
    ASSIGN_OR_RETURN(const FitResult fit, Fit(input.samples, options, monitor));
    Remark(absl::StrCat("Read ", Counted(input.samples.count(), "sample"), " in ", reading_time,
                        " and fitted them in ", TimeSince(fit_start), "."));

    Model model{ToProto(fit.estimate), DatasetFor(input)};
    model.estimate.set_version(1);
    ASSIGN_OR_RETURN(const ExitStatus status, result_.Deliver(model));
    if (!result_.folder().empty()) {
      RETURN_IF_ERROR(WriteResponsibilities(result_.folder(), fit.responsibilities, input.rows));
    }
    if (!report_.empty()) {
      ASSIGN_OR_RETURN(const std::string picture,
                       PictureJson(model.estimate, model.dataset, input.samples));
      RETURN_IF_ERROR(WriteFile(report_, ReportPage(InputName(path_), picture)));
    }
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
