// From the user's samples to those that a method fits, and from its result back.
#ifndef CORE_SOLVER_PREPARE_PREPARE_H_
#define CORE_SOLVER_PREPARE_PREPARE_H_

#include <cstdint>
#include <vector>

#include "absl/status/statusor.h"
#include "core/solver/fit.h"

namespace mixsense {

struct Prepared {
  Samples samples;      // Each has a positive weight, and none is a copy of another.
  int64_t counted = 0;  // How many of the user's samples they stand for.
  std::vector<Finding> findings = {};
};

// Fails if the samples cannot be fitted with these options.
absl::StatusOr<Prepared> Prepare(const Samples& samples, const FitOptions& options);

// Makes the fit of the prepared samples one of the user's: a row of responsibilities for each of
// them, and the outliers named.
absl::Status Complete(const Samples& samples, const Prepared& prepared, FitResult& result);

}  // namespace mixsense

#endif  // CORE_SOLVER_PREPARE_PREPARE_H_
