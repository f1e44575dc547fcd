// Any bytes as a model's estimate.json and as an exported folder's columns.json.
#include <cstdint>
#include <nlohmann/json.hpp>
#include <string_view>

#include "client/formats/columns_file.h"
#include "client/model/summary.h"
#include "proto/json.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view text(reinterpret_cast<const char*>(data), size);
  mixsense::Input input;
  mixsense::ParseColumns(text, input).IgnoreError();

  const auto json = nlohmann::ordered_json::parse(text, nullptr, /*allow_exceptions=*/false);
  mixsense::Model model;
  if (!mixsense::FromJson(json, model.estimate).ok()) return 0;
  mixsense::FromJson(json, model.dataset).IgnoreError();
  mixsense::VersionLine(model.estimate);
  mixsense::MixtureOf(model).IgnoreError();
  return 0;
}
