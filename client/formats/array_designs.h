// From the arrays A, u and v, or index to a shape and one record for each sample.
#ifndef CLIENT_FORMATS_ARRAY_DESIGNS_H_
#define CLIENT_FORMATS_ARRAY_DESIGNS_H_

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/input.h"
#include "client/formats/npy.h"

namespace mixsense {

struct Records {
  Design design;
  int64_t count = 0;
  ScalarType type = ScalarType::kFloat64;
  Bytes data;
};

// "u.npy" and "v.npy", say.
std::vector<std::string> DesignFiles(DesignKind kind);

// `arrays` are those of DesignFiles. A single one is used in place. Several are copied, and their
// memory is given back as the copy proceeds, so nothing else may read them.
absl::StatusOr<Records> JoinDesignArrays(DesignKind kind, std::vector<NpyArray> arrays,
                                         const InputOptions& options);

}  // namespace mixsense

#endif  // CLIENT_FORMATS_ARRAY_DESIGNS_H_
