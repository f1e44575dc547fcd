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

// Samples that were given more than once are not independent. This keeps the first of each set of
// equal ones, with the weight of them all. Where both the responses and the designs take few
// values, equal rows are ordinary, and all stay.
Samples MergeCopies(const Samples& samples);

// A design far larger than the others would set the coordinates by itself, and has so much leverage
// that its residual hides it. These are the positions of the designs that lie more than `factor`
// times as far from the median design as nine in ten do. With `by_feature`, each entry counts in
// units of its own spread. One pass.
std::vector<int64_t> FindWildDesigns(const Samples& samples, bool by_feature, double factor);

// All samples but those at these rising positions.
Samples Without(const Samples& samples, const std::vector<int64_t>& positions);

// The held samples' designs in float64, with a column for each.
Matrix RecordsOf(const Samples& samples);

}  // namespace mixsense

#endif  // CORE_SOLVER_METHOD_PREPARE_H_
