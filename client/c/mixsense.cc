#include "client/c/mixsense.h"

#include <atomic>
#include <exception>
#include <map>
#include <new>
#include <nlohmann/json.hpp>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "absl/types/span.h"
#include "client/formats/table_advice.h"
#include "client/model/fit_input.h"
#include "client/model/folder.h"
#include "client/model/model.h"
#include "core/model/prediction.h"
#include "core/samples/threads.h"
#include "core/samples/validation.h"
#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "proto/json.h"
#include "proto/noise_words.h"
#include "server/machine/cores.h"

struct MixsenseCall {
  std::atomic<bool> cancelled = false;
  std::map<std::string, std::string> outputs;
};

namespace mixsense {
namespace {

constexpr int kInterfaceVersion = 1;

// No exception may reach C. The threads stay within the process's CPU quota.
void Run(MixsenseCall* call, absl::FunctionRef<absl::Status()> work) {
  absl::Status status;
  try {
    static const int cores = AvailableCores();
    WithThreads(cores, [&] { status = work(); });
  } catch (const std::bad_alloc&) {
    status = absl::ResourceExhaustedError("out of memory.");
  } catch (const std::exception& error) {
    status = absl::InternalError(error.what());
  }
  if (status.ok()) return;
  call->outputs = {{"code", absl::StatusCodeToString(status.code())},
                   {"message", std::string(status.message())}};
}

template <typename Message>
absl::StatusOr<Message> Parse(MixsenseBytes bytes) {
  Message message;
  if (message.ParseFromArray(bytes.data, static_cast<int>(bytes.size))) return message;
  return absl::InvalidArgumentError(absl::StrCat("the bytes are no ", message.GetTypeName(), "."));
}

absl::StatusOr<Model> ParseModel(MixsenseBytes estimate, MixsenseBytes dataset) {
  Model model;
  ASSIGN_OR_RETURN(model.estimate, Parse<v1::Estimate>(estimate));
  ASSIGN_OR_RETURN(model.dataset, Parse<v1::Dataset>(dataset));
  return model;
}

absl::StatusOr<Mixture> ParseMixture(MixsenseBytes estimate) {
  ASSIGN_OR_RETURN(const Model model, ParseModel(estimate, {"", 0}));
  return MixtureOf(model);
}

absl::StatusOr<Samples> View(const MixsenseSamples* given) {
  if (given == nullptr) return Samples();
  ASSIGN_OR_RETURN(const Design design, DesignFromProto(static_cast<v1::DesignKind>(given->kind),
                                                        ToProto(Shape{given->rows, given->cols})));
  const std::optional<ScalarType> type = FromProto(static_cast<v1::ScalarType>(given->scalar_type));
  if (!type) return absl::InvalidArgumentError("designs cannot have this type.");
  const SampleBlock block{.count = given->count,
                          .type = *type,
                          .designs = given->designs,
                          .responses = given->responses,
                          .weights = given->weights,
                          .groups = given->groups,
                          .trials = given->trials,
                          .offsets = given->offsets,
                          .counts = given->counts,
                          .gates = given->gates,
                          .gate_count = given->gate_count};
  Samples samples(design, {block}, nullptr);
  RETURN_IF_ERROR(ValidateSamples(samples));
  return samples;
}

void AddGlimpse(const MixsenseGlimpse& given, Input& input) {
  const int64_t count = given.position_count;
  input.glimpsed.assign(given.positions, given.positions + count);
  std::vector<LeftOutColumn> columns;
  for (const MixsenseColumn& column : absl::MakeConstSpan(given.columns, given.column_count)) {
    columns.push_back({.name = column.name,
                       .is_text = column.is_text != 0,
                       .levels = {column.levels, column.levels + count},
                       .values = {column.values, column.values + (column.values ? count : 0)}});
  }
  if (given.feature_count == 0) {
    input.left_out = std::move(columns);
  } else {
    input.entries_advice = EntriesAdvice(columns, given.feature_count, input.samples.count());
  }
}

template <typename Values>
std::string BytesOf(const Values& values) {
  const auto* const first = reinterpret_cast<const char*>(values.data());
  return {first, first + values.size() * sizeof(*values.data())};
}

std::string RowMajorBytes(const Eigen::MatrixXd& matrix) {
  return BytesOf(Eigen::MatrixXd(matrix.transpose()));
}

void PutModel(const Model& model, MixsenseCall* call) {
  call->outputs["estimate"] = model.estimate.SerializeAsString();
  call->outputs["dataset"] = model.dataset.SerializeAsString();
}

}  // namespace

extern "C" {

int MixsenseInterfaceVersion() { return kInterfaceVersion; }

MixsenseCall* MixsenseNewCall() { return new MixsenseCall; }

void MixsenseFreeCall(MixsenseCall* call) { delete call; }

void MixsenseCancel(MixsenseCall* call) { call->cancelled = true; }

MixsenseBytes MixsenseOutput(const MixsenseCall* call, const char* name) {
  const auto found = call->outputs.find(name);
  if (found == call->outputs.end()) return {nullptr, 0};
  return {found->second.data(), std::ssize(found->second)};
}

void MixsenseFit(MixsenseCall* call, MixsenseBytes names, MixsenseBytes dataset,
                 const MixsenseSamples* samples, const MixsenseGlimpse* glimpse,
                 MixsenseBytes options) {
  Run(call, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Model given, ParseModel(names, dataset));
    ASSIGN_OR_RETURN(const v1::ModelOptions message, Parse<v1::ModelOptions>(options));
    ASSIGN_OR_RETURN(const FitOptions fit_options, FromProto(message));
    Input input = NamesIn(given.dataset);
    input.row_names.assign(given.estimate.row_names().begin(), given.estimate.row_names().end());
    input.col_names.assign(given.estimate.col_names().begin(), given.estimate.col_names().end());
    ASSIGN_OR_RETURN(input.samples, View(samples));
    if (glimpse != nullptr) AddGlimpse(*glimpse, input);
    ASSIGN_OR_RETURN(const FittedModel fit,
                     FitInput(input, fit_options, {.cancelled = &call->cancelled}));
    PutModel(fit.model, call);
    call->outputs["responsibilities"] = RowMajorBytes(fit.responsibilities);
    return absl::OkStatus();
  });
}

void MixsensePredict(MixsenseCall* call, MixsenseBytes estimate, const MixsenseSamples* samples,
                     const MixsenseSamples* known) {
  Run(call, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Mixture mixture, ParseMixture(estimate));
    ASSIGN_OR_RETURN(const Samples wanted, View(samples));
    ASSIGN_OR_RETURN(const Samples members, View(known));
    ASSIGN_OR_RETURN(const Prediction prediction, Predict(mixture, wanted, members));
    call->outputs["mean"] = BytesOf(prediction.mean);
    call->outputs["sd"] = BytesOf(prediction.sd);
    call->outputs["by_component"] = RowMajorBytes(prediction.by_component);
    call->outputs["unseen"] = BytesOf(prediction.unseen);
    return absl::OkStatus();
  });
}

void MixsenseClassify(MixsenseCall* call, MixsenseBytes estimate, const MixsenseSamples* samples) {
  Run(call, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Mixture mixture, ParseMixture(estimate));
    ASSIGN_OR_RETURN(const Samples view, View(samples));
    ASSIGN_OR_RETURN(const Classification classes, Classify(mixture, view));
    call->outputs["responsibilities"] = RowMajorBytes(classes.responsibilities);
    call->outputs["log_likelihoods"] = BytesOf(classes.log_likelihoods);
    return absl::OkStatus();
  });
}

void MixsenseDescribe(MixsenseCall* call, MixsenseBytes estimate, MixsenseBytes dataset) {
  Run(call, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Model model, ParseModel(estimate, dataset));
    ASSIGN_OR_RETURN(call->outputs["json"], ModelJsonText(model));
    ASSIGN_OR_RETURN(const Mixture mixture, MixtureOf(model));
    call->outputs["noise_shapes"] =
        JsonText(nlohmann::ordered_json(DescribeNoiseShapes(mixture, model.dataset)));
    return absl::OkStatus();
  });
}

void MixsenseSave(MixsenseCall* call, MixsenseBytes estimate, MixsenseBytes dataset,
                  const char* folder) {
  Run(call, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Model model, ParseModel(estimate, dataset));
    return WriteModel(folder, model);
  });
}

void MixsenseLoad(MixsenseCall* call, const char* folder) {
  Run(call, [&]() -> absl::Status {
    ASSIGN_OR_RETURN(const Model model, ReadModel(folder));
    PutModel(model, call);
    return absl::OkStatus();
  });
}

}  // extern "C"
}  // namespace mixsense
