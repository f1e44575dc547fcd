#include "client/model/model.h"

#include <nlohmann/json.hpp>
#include <utility>

#include "core/status/macros.h"
#include "proto/arrays.h"
#include "proto/estimates.h"
#include "proto/json.h"

namespace mixsense {

absl::StatusOr<Mixture> MixtureOf(const Model& model) {
  ASSIGN_OR_RETURN(Estimate estimate, FromProto(model.estimate));
  return std::move(estimate.mixture);
}

absl::StatusOr<std::string> ModelJsonText(const Model& model) {
  ASSIGN_OR_RETURN(const nlohmann::ordered_json json,
                   EstimateToJson(model.estimate, model.dataset));
  return JsonText(json);
}

v1::Dataset DatasetFor(const Input& input) {
  const Columns& columns = input.columns;
  v1::Dataset dataset;
  *dataset.mutable_shape() = ToProto(input.samples.shape());
  dataset.set_kind(ToProto(input.samples.design().kind));
  dataset.mutable_feature_names()->Assign(input.feature_names.begin(), input.feature_names.end());
  dataset.set_response_name(input.response_name);
  for (const Factor& factor : columns.factors) {
    v1::Factor& added = *dataset.add_factors();
    added.set_name(factor.name);
    added.mutable_levels()->Assign(factor.levels.begin(), factor.levels.end());
  }
  dataset.mutable_gate_names()->Assign(columns.gate_names.begin(), columns.gate_names.end());
  dataset.set_trials_name(columns.trials_name);
  dataset.set_offset_name(columns.offset_name);
  dataset.set_counts_name(columns.counts_name);
  dataset.set_named(columns.named);
  dataset.set_row_column(columns.row_column);
  dataset.set_col_column(columns.col_column);
  return dataset;
}

Input NamesIn(const v1::Dataset& dataset) {
  Input input;
  input.feature_names.assign(dataset.feature_names().begin(), dataset.feature_names().end());
  input.response_name = dataset.response_name();
  input.columns = {.gate_names = {dataset.gate_names().begin(), dataset.gate_names().end()},
                   .trials_name = dataset.trials_name(),
                   .offset_name = dataset.offset_name(),
                   .counts_name = dataset.counts_name(),
                   .named = dataset.named(),
                   .row_column = dataset.row_column(),
                   .col_column = dataset.col_column()};
  for (const v1::Factor& factor : dataset.factors()) {
    input.columns.factors.push_back(
        {factor.name(), {factor.levels().begin(), factor.levels().end()}});
  }
  return input;
}

void ExpectDataset(const v1::Dataset& dataset, InputOptions& options) {
  Input names = NamesIn(dataset);
  options.expected_shape = FromProto(dataset.shape());
  options.expected_features = std::move(names.feature_names);
  options.expected_response = std::move(names.response_name);
  options.expected_columns = std::move(names.columns);
}

void ExpectModel(const Model& model, InputOptions& options) {
  const v1::Estimate& estimate = model.estimate;
  ExpectDataset(model.dataset, options);
  options.expected_shape = FromProto(estimate.shape());
  options.expected_row_names.assign(estimate.row_names().begin(), estimate.row_names().end());
  options.expected_col_names.assign(estimate.col_names().begin(), estimate.col_names().end());
}

}  // namespace mixsense
