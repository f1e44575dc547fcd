// mixsense predict
#include <charconv>
#include <cmath>
#include <filesystem>
#include <limits>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/cli/command.h"
#include "client/cli/result.h"
#include "client/cli/shared_flags.h"
#include "client/cli/terminal.h"
#include "client/formats/messages.h"
#include "client/formats/npy.h"
#include "core/model/prediction.h"
#include "proto/json.h"

namespace mixsense {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();

// One row for each sample.
struct PredictionTable {
  void Add(std::string name, Eigen::VectorXd values) {
    names.push_back(std::move(name));
    columns.push_back(std::move(values));
  }

  std::vector<std::string> names;
  std::vector<Eigen::VectorXd> columns;
};

// One value for each row of the input, unknown for those that were skipped.
Eigen::VectorXd ByInputRow(const Eigen::VectorXd& values, const Input& input) {
  if (input.rows.empty()) return values;
  Eigen::VectorXd spread = Eigen::VectorXd::Constant(input.row_count, kUnknown);
  spread(input.rows) = values;
  return spread;
}

// Each sample's posteriors and likeliest component; 0 stands for the outlier class.
absl::Status AddPosteriors(const Mixture& mixture, const Input& input, PredictionTable& table) {
  ASSIGN_OR_RETURN(Classification classes, Classify(mixture, input.samples));
  Eigen::MatrixXd& posteriors = classes.responsibilities;
  Eigen::VectorXd likeliest(posteriors.rows());
  for (Eigen::Index i = 0, k = 0; i < posteriors.rows(); ++i) {
    const bool is_outlier = posteriors.row(i).maxCoeff(&k) < 1 - posteriors.row(i).sum();
    likeliest[i] = is_outlier ? 0 : mixture.components[k].id;
  }
  for (const int64_t i : input.unanswered) {
    posteriors.row(i).setConstant(kUnknown);
    likeliest[i] = kUnknown;
  }
  for (Eigen::Index k = 0; k < posteriors.cols(); ++k) {
    table.Add(absl::StrCat("responsibility_", mixture.components[k].id), posteriors.col(k));
  }
  table.Add("component", likeliest);
  return absl::OkStatus();
}

// The names are this program's own, so no cell can become a spreadsheet's formula.
absl::Status WriteCsv(const std::string& path, PredictionTable table, const Input& input) {
  ASSIGN_OR_RETURN(OutputFile file, OutputFile::Create(path));
  std::string line;
  for (size_t i = 0; i < table.names.size(); ++i) {
    line += table.names[i] + ",";
    table.columns[i] = ByInputRow(table.columns[i], input);
  }
  line.back() = '\n';
  RETURN_IF_ERROR(file.Append(line));
  for (int64_t row = 0; row < input.row_count; ++row) {
    line.clear();
    for (const Eigen::VectorXd& column : table.columns) {
      char digits[32];
      if (!std::isnan(column[row])) {
        line.append(digits, std::to_chars(digits, std::end(digits), column[row]).ptr);
      }
      line += ',';
    }
    line.back() = '\n';
    RETURN_IF_ERROR(file.Append(line));
  }
  return file.Commit();
}

void RemarkOnError(const Eigen::VectorXd& mean, const Input& input) {
  Eigen::VectorXd errors = mean;
  Eigen::Index at = 0;
  for (const SampleBlock& block : input.samples.blocks()) {
    for (int64_t i = 0; i < block.count; ++i) errors[at++] -= block.responses[i];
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
                    "mixsense predict scans new/ --out means.npy"});
    flags.Positional("MODEL", "A folder written by --out, or a dataset's name", model_name_);
    flags.Positional("INPUT", kInputHelp, path_);
    flags.Text("--out", "FILE",
               "A .npy gets the means; any other file, CSV. Default: print the CSV", out_);
    AddTableFlags(flags, input_options_);
    server_.Declare(flags);
  }

  absl::StatusOr<ExitStatus> Run() override {
    ASSIGN_OR_RETURN(const Model model, LoadModel());
    ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
    ExpectColumns(model.dataset, input_options_);
    input_options_.needs_response = false;
    ASSIGN_OR_RETURN(const Input input, ReadInput(path_, input_options_));
    const absl::StatusOr<Prediction> prediction = Predict(mixture, input.samples);
    RETURN_IF_ERROR(At(InputName(path_), prediction.status()));
    ShowNotes(input.notes);
    if (!IsTrusted(model.estimate)) {
      Warn(absl::StrCat("The model's status is ",
                        Word(*v1::EstimateStatus_descriptor(), model.estimate.status()), "."));
    }
    const bool has_responses = input.samples.blocks()[0].responses != nullptr &&
                               std::ssize(input.unanswered) < input.samples.count();
    RETURN_IF_ERROR(Write(mixture, input, *prediction, has_responses));
    if (has_responses) RemarkOnError(prediction->mean, input);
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

  absl::Status Write(const Mixture& mixture, const Input& input, const Prediction& prediction,
                     bool has_responses) const {
    if (absl::EndsWithIgnoreCase(out_, ".npy")) {
      return WriteNpy(out_, {input.row_count}, ByInputRow(prediction.mean, input).data());
    }
    PredictionTable table;
    table.Add("mean", prediction.mean);
    for (size_t k = 0; k < mixture.components.size(); ++k) {
      table.Add(absl::StrCat("prediction_", mixture.components[k].id),
                prediction.by_component.col(k));
    }
    if (has_responses && mixture.components[0].noise_sd) {
      RETURN_IF_ERROR(AddPosteriors(mixture, input, table));
    }
    return WriteCsv(out_, std::move(table), input);
  }

  std::string model_name_;
  std::string path_;
  std::string out_ = "-";
  InputOptions input_options_;
  ServerFlags server_;
};

}  // namespace

std::unique_ptr<Command> MakePredict() { return std::make_unique<PredictCommand>(); }

}  // namespace mixsense
