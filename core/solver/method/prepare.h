// From the user's samples to those that a method fits, and from its result back.
#ifndef CORE_SOLVER_METHOD_PREPARE_H_
#define CORE_SOLVER_METHOD_PREPARE_H_

#include <vector>

#include "absl/status/statusor.h"
#include "core/solver/method/kind.h"

namespace mixsense {

struct Prepared {
  Samples samples;      // Each has a positive weight, and none is a copy of another.
  int64_t counted = 0;  // How many of the user's samples they stand for.
  std::vector<int64_t> wild_designs = {};
  int64_t copies = 0;
};

// Fails if the samples cannot be fitted with these options.
absl::StatusOr<Prepared> Prepare(const Kind& kind, const Samples& samples,
                                 const FitOptions& options);

// Makes the fit of the prepared samples one of the user's: a row of responsibilities for each of
// them, and the outliers named.
absl::Status Complete(const Samples& samples, const Prepared& prepared, Entrant& entrant);

}  // namespace mixsense

#endif  // CORE_SOLVER_METHOD_PREPARE_H_
