// Samples from the arrays in a folder or an .npz.
#ifndef CLIENT_FORMATS_ARRAY_INPUT_H_
#define CLIENT_FORMATS_ARRAY_INPUT_H_

#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "client/formats/bytes.h"
#include "client/formats/input.h"

namespace mixsense {

// `names` are the files that there are, such as "A.npy"; `read` gives the bytes of one, which
// nothing else may use.
absl::StatusOr<Input> ReadArrays(const std::vector<std::string>& names,
                                 absl::FunctionRef<absl::StatusOr<Bytes>(const std::string&)> read,
                                 const InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_ARRAY_INPUT_H_
