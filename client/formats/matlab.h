// MATLAB's .mat files of versions 5 to 7.3, read through matio.
#ifndef CLIENT_FORMATS_MATLAB_H_
#define CLIENT_FORMATS_MATLAB_H_

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/input.h"

namespace mixsense {

bool IsMatlab(std::string_view bytes);

// The variables are named like the arrays of a folder. `path` is a regular file with these bytes,
// or empty.
absl::StatusOr<Input> ReadMatlab(const Bytes& bytes, const std::string& path,
                                 const InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_MATLAB_H_
