// mixsense predict
#include <cmath>
#include <filesystem>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/cli/command.h"
#include "client/cli/prediction_files.h"
#include "client/cli/result.h"
#include "client/cli/shared_flags.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/model/fit_input.h"
#include "client/model/folder.h"
#include "core/model/noise/noise.h"
#include "core/model/prediction.h"
#include "proto/json.h"

namespace mixsense {
namespace {

// The positions of the samples that have a response.
std::vector<int64_t> Answered(const Input& input) {
  std::vector<int64_t> answered;
  if (!input.samples.has_responses()) return answered;
  auto unanswered = input.unanswered.begin();
  for (int64_t i = 0; i < input.samples.count(); ++i) {
    if (unanswered != input.unanswered.end() && *unanswered == i) {
      ++unanswered;
    } else {
      answered.push_back(i);
    }
  }
  return answered;
}

// A provisional estimate has no noise levels.
bool CanClassify(const Mixture& mixture) {
  return NoiseOf(mixture.family).Import(mixture, mixture.components[0], {}).has_value();
}

// A view of both, valid while they are.
Samples Joined(const Samples& first, const Samples& second) {
  std::vector<SampleBlock> blocks = first.blocks();
  blocks.insert(blocks.end(), second.blocks().begin(), second.blocks().end());
  return {first.design(), std::move(blocks), nullptr};
}

// In a table with groups, the rows that have a response are known samples for the rows that have
// none. No response ever informs the prediction of a row that has one.
absl::StatusOr<Prediction> PredictInput(const Mixture& mixture, const Input& input,
                                        const std::vector<int64_t>& answered,
                                        const Samples& known) {
  ASSIGN_OR_RETURN(Prediction prediction, Predict(mixture, input.samples, known));
  if (!input.samples.has_groups() || answered.empty() || input.unanswered.empty() ||
      !CanClassify(mixture)) {
    return prediction;
  }
  ASSIGN_OR_RETURN(const Prediction informed,
                   Predict(mixture, input.samples.Select(input.unanswered),
                           Joined(input.samples.Select(answered), known)));
  prediction.mean(input.unanswered) = informed.mean;
  if (informed.sd.size() > 0) prediction.sd(input.unanswered) = informed.sd;
  return prediction;
}

// The posteriors and the likeliest component of each sample that has a response; 0 stands for the
// outlier class.
absl::Status AddPosteriors(const Mixture& mixture, const Input& input,
                           const std::vector<int64_t>& answered, const Samples& known,
                           PredictionTable& table) {
  ASSIGN_OR_RETURN(const Classification classes,
                   Classify(mixture, Joined(input.samples.Select(answered), known)));
  const Eigen::MatrixXd posteriors = classes.responsibilities.topRows(std::ssize(answered));
  Eigen::VectorXd column = Eigen::VectorXd::Constant(input.samples.count(), kUnknown);
  for (Eigen::Index k = 0; k < posteriors.cols(); ++k) {
    column(answered) = posteriors.col(k);
    table.Add(absl::StrCat("responsibility_", mixture.components[k].id), column);
  }
  for (Eigen::Index i = 0, k = 0; i < posteriors.rows(); ++i) {
    const bool is_outlier = posteriors.row(i).maxCoeff(&k) < 1 - posteriors.row(i).sum();
    column[answered[i]] = is_outlier ? 0 : mixture.components[k].id;
  }
  table.Add("component", column);
  return absl::OkStatus();
}

// With trials, the mean is a share of them.
void RemarkOnError(const Eigen::VectorXd& mean, const Input& input) {
  Eigen::VectorXd errors = mean;
  Eigen::Index at = 0;
  for (const SampleBlock& block : input.samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i, ++at) {
      const double trials = block.trials == nullptr ? 1 : block.trials[i];
      errors[at] = trials == 0 ? 0 : errors[at] - block.responses[i] / trials;
    }
  }
  errors(input.unanswered).setZero();
  const int64_t answered = errors.size() - std::ssize(input.unanswered);
  Remark(absl::StrFormat("The mean's RMSE on %s with a response is %.6g.",
                         Counted(answered, "sample"), errors.norm() / std::sqrt(answered)));
}

class PredictCommand : public Command {
 public:
  void Declare(Flags& flags) override {
    flags.Describe("predict", "Apply a model to new samples",
                   {"mixsense predict model/ new.csv --out predictions.csv",
                    "mixsense predict scans new/ --out means.npy",
                    "mixsense predict model/ new.csv --group patient --known visits.csv",
                    "mixsense predict model/ holes.csv --matrix --out filled.csv"});
    flags.Positional("MODEL", "A folder written by --out, or a dataset's name", model_name_);
    flags.Positional("INPUT", kInputHelp, path_);
    flags.Text("--out", "FILE",
               "A .npy gets the means; any other file, CSV. Default: print the CSV", out_);
    flags.Text("--known", "INPUT", "Samples whose responses tell the components of their groups",
               known_path_);
    AddTableFlags(flags, input_options_);
    server_.Declare(flags);
  }

  absl::StatusOr<ExitStatus> Run() override {
    ASSIGN_OR_RETURN(const Model model, LoadModel());
    ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
    ExpectModel(model, input_options_);
    ASSIGN_OR_RETURN(Input input, Read(path_, mixture, false));
    ASSIGN_OR_RETURN(const Samples known, ReadKnown(mixture, input));
    const std::vector<int64_t> answered = Answered(input);
    const absl::StatusOr<Prediction> prediction = PredictInput(mixture, input, answered, known);
    RETURN_IF_ERROR(At(InputName(path_), prediction.status()));
    ShowNotes(input.notes);
    if (!prediction->unseen.empty()) {
      ShowNotes({absl::StrCat("The model has not seen the row or the column of ",
                              Counted(std::ssize(prediction->unseen), "sample"),
                              ". Each is predicted from what is known of the other.")});
    }
    if (!IsTrusted(model.estimate)) {
      Warn(absl::StrCat("The model's status is ",
                        Word(*v1::EstimateStatus_descriptor(), model.estimate.status()), "."));
    }
    RETURN_IF_ERROR(Write(mixture, input, *prediction, answered, known));
    if (!answered.empty()) RemarkOnError(prediction->mean, input);
    return ExitStatus::kDone;
  }

 private:
  absl::StatusOr<Model> LoadModel() const {
    std::error_code ignored;
    if (absl::StrContains(model_name_, '/') ||
        std::filesystem::exists(model_name_ + "/estimate.json", ignored)) {
      return ReadModel(model_name_);
    }
    ASSIGN_OR_RETURN(const Client client, server_.Connect());
    const absl::StatusOr<Model> model = FetchModel(client, model_name_, 0);
    if (!absl::IsUnavailable(model.status()) && !absl::IsNotFound(model.status())) return model;
    return absl::NotFoundError(absl::StrCat(InQuotes(model_name_),
                                            " is not a folder with an estimate.json, and ",
                                            model.status().message()));
  }

  absl::StatusOr<Input> Read(const std::string& path, const Mixture& mixture,
                             bool needs_response) const {
    InputOptions options = input_options_;
    options.needs_response = needs_response;
    ASSIGN_OR_RETURN(Input input, ReadInput(path, options));
    const std::vector<std::string>& gates = options.expected_columns.gate_names;
    if (input.samples.gate_count() != std::ssize(gates)) {
      return absl::InvalidArgumentError(
          absl::StrCat(InputName(path), " gives ", Counted(input.samples.gate_count(), "gate"),
                       ", but the model has ", gates.empty() ? "none" : QuotedList(gates),
                       ". Give the same, with --gate or as gates.npy."));
    }
    RETURN_IF_ERROR(At(InputName(path), CheckResponses(input, mixture.family)));
    return input;
  }

  // Entries of both come to count in one matrix, which holds those that the model has not seen.
  absl::StatusOr<Samples> ReadKnown(const Mixture& mixture, Input& input) {
    if (known_path_.empty()) return Samples();
    const bool has_entries = input.samples.design().kind == DesignKind::kEntry;
    if (has_entries) input_options_.expected_shape = input.samples.shape();
    if (input.columns.named) {
      input_options_.expected_row_names = input.row_names;
      input_options_.expected_col_names = input.col_names;
    }
    ASSIGN_OR_RETURN(const Input known, Read(known_path_, mixture, true));
    if (input.columns.named && known.columns.named)
      input.samples = input.samples.Reshaped(known.samples.shape());
    const Design& design = input.samples.design();
    if (const Design found = known.samples.design(); found != design) {
      return absl::InvalidArgumentError(absl::StrCat(
          InputName(known_path_), " holds ", ToString(found.shape), " ", ToString(found.kind),
          " designs, but ", InputName(path_), " holds ", ToString(design.shape), " ",
          ToString(design.kind), " designs. Give both in the same form."));
    }
    ShowNotes(known.notes);
    return known.samples;
  }

  absl::Status Write(const Mixture& mixture, const Input& input, const Prediction& prediction,
                     const std::vector<int64_t>& answered, const Samples& known) const {
    if (input.matrix) return WriteFilledMatrix(out_, prediction.mean, input);
    if (NamesArray(out_)) return WriteMeans(out_, prediction.mean, input);
    PredictionTable table;
    table.Add("mean", prediction.mean);
    for (size_t k = 0; k < mixture.components.size(); ++k) {
      table.Add(absl::StrCat("prediction_", mixture.components[k].id),
                prediction.by_component.col(k));
    }
    if (!answered.empty() && CanClassify(mixture)) {
      RETURN_IF_ERROR(AddPosteriors(mixture, input, answered, known, table));
    }
    const int64_t count = input.samples.count();
    table.Add("sd", prediction.sd.size() == count
                        ? prediction.sd
                        : Eigen::VectorXd::Constant(count, kUnknown).eval());
    if (input.samples.design().kind == DesignKind::kEntry) {
      Eigen::VectorXd unseen = Eigen::VectorXd::Zero(count);
      unseen(prediction.unseen).setOnes();
      table.Add("unseen", std::move(unseen));
    }
    return WriteCsv(out_, std::move(table), input);
  }

  std::string model_name_;
  std::string path_;
  std::string known_path_;
  std::string out_ = "-";
  InputOptions input_options_;
  ServerFlags server_;
};

}  // namespace

std::unique_ptr<Command> MakePredict() { return std::make_unique<PredictCommand>(); }

}  // namespace mixsense
