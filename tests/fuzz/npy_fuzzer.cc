// Any bytes as both A.npy and y.npy, which reads every value of whatever is accepted; and as
// the names of rows and of groups.
#include <cstdint>
#include <string>

#include "client/formats/array_input.h"
#include "client/formats/npy.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const mixsense::Bytes file{{reinterpret_cast<const char*>(data), size}, {}};
  mixsense::InputOptions options;
  options.needs_response = false;
  const auto read = [&](const std::string&) -> absl::StatusOr<mixsense::Bytes> { return file; };
  mixsense::ReadArrays({"A.npy"}, read, options).IgnoreError();
  mixsense::ReadArrays({"A.npy", "y.npy"}, read, options).IgnoreError();
  mixsense::ParseNameArray(file).IgnoreError();
  mixsense::ParseLabels(file).IgnoreError();
  return 0;
}
