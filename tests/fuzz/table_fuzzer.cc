// Any bytes as an INPUT file: either samples that pass validation, or a complaint of one line.
#include <cstdint>
#include <cstdlib>
#include <string>

#include "client/formats/input.h"
#include "client/formats/matlab.h"
#include "core/samples/validation.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  mixsense::InputOptions options;
  options.needs_response = size % 2 == 0;
  if (size % 3 == 0) options.weights = "w";
  if (size % 5 == 0) options.features = {"who", "a_0_1"};
  if (size % 7 == 0) {
    options.row = "who";
    options.col = "a_0_1";
  }
  if (size % 13 == 0) options.response = "who";
  if (size % 17 == 0) options.gate = {"who"};
  options.matrix = size % 11 == 0;
  // A library reads these, from a file on disk.
  if (mixsense::IsMatlab({reinterpret_cast<const char*>(data), size})) return 0;
  const auto input =
      mixsense::ParseInput({{reinterpret_cast<const char*>(data), size}, {}}, options);
  const bool sound = input.ok() ? input->samples.count() > 0 && ValidateSamples(input->samples).ok()
                                : input.status().message().find('\n') == std::string::npos;
  if (!sound) std::abort();
  return 0;
}
