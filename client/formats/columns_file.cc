#include "client/formats/columns_file.h"

#include <nlohmann/json.hpp>
#include <utility>
#include <vector>

namespace mixsense {
namespace {

template <typename MaybeConstInput, typename Visit>
void ForEachName(MaybeConstInput& input, Visit visit) {
  visit("feature_names", input.feature_names);
  visit("response_name", input.response_name);
  visit("gate_names", input.columns.gate_names);
  visit("trials_name", input.columns.trials_name);
  visit("offset_name", input.columns.offset_name);
  visit("counts_name", input.columns.counts_name);
  visit("row_column", input.columns.row_column);
  visit("col_column", input.columns.col_column);
}

}  // namespace

std::string ColumnsText(const Input& input) {
  nlohmann::json json;
  ForEachName(input, [&](const char* key, const auto& value) {
    if (!value.empty()) json[key] = value;
  });
  for (const Factor& factor : input.columns.factors) {
    json["factors"].push_back({{"name", factor.name}, {"levels", factor.levels}});
  }
  return json.empty() ? ""
                      : json.dump(2, ' ', false, nlohmann::json::error_handler_t::replace) + "\n";
}

absl::Status ParseColumns(std::string_view text, Input& input) {
  try {
    const nlohmann::json json = nlohmann::json::parse(text);
    ForEachName(input, [&](const char* key, auto& value) { value = json.value(key, value); });
    for (const nlohmann::json& factor : json.value("factors", nlohmann::json::array())) {
      input.columns.factors.push_back({factor.at("name"), factor.at("levels")});
    }
  } catch (const nlohmann::json::exception&) {
    return absl::InvalidArgumentError("is not as mixsense export writes it. Correct or remove it.");
  }
  const int64_t features = std::ssize(input.feature_names);
  if ((features > 0 && features != input.samples.shape().size()) ||
      std::ssize(input.columns.gate_names) != input.samples.gate_count()) {
    return absl::InvalidArgumentError(
        "names other columns than the arrays have. Correct or remove it.");
  }
  return absl::OkStatus();
}

}  // namespace mixsense
