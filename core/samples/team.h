// Processes that fit one set of samples together (see Samples::SharedBy).
//
// Every member runs the same solver on the same model. An array with a row for each sample has only
// the rows that the member holds, and a sum over samples ends with Total. So all members see the
// same numbers, take the same branches and reach each call below in the same order.
#ifndef CORE_SAMPLES_TEAM_H_
#define CORE_SAMPLES_TEAM_H_

#include <cstdint>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/types/span.h"
#include "core/algebra/matrix.h"
#include "core/samples/sample_range.h"
#include "core/samples/samples.h"

namespace mixsense {

// Called from one thread at a time, though not always the same.
class Team {
 public:
  virtual ~Team() = default;

  virtual int rank() const = 0;
  virtual int size() const = 0;
  // Replaces each value by its sum over the members, which must all get the same bits.
  virtual void Sum(absl::Span<double> values) const = 0;
  // All members' values, in the order of their ranks. The lengths may differ.
  virtual std::vector<double> Gather(absl::Span<const double> values) const = 0;

  // The positions, of `count` samples, that this member holds.
  SampleRange Share(int64_t count) const {
    return {rank() * count / size(), (rank() + 1) * count / size()};
  }
};

// The sum of `own` over the team that shares the samples. Without a team, these four need no other.
double Total(const Samples& samples, double own);
Matrix Total(const Samples& samples, Matrix own);

// All members' rows, in the order of their ranks. Not for use in each pass, unless the rows are
// few.
Matrix GatherRows(const Samples& samples, Matrix own);

// The value that would stand at `place` if all members' values, none negative, were sorted.
double NthSmallest(const Samples& samples, Vector own, int64_t place);

// ParallelFor, for tasks that make passes. A team takes them in order.
void ForEachTask(const Samples& samples, int64_t count, absl::FunctionRef<void(int64_t)> task);

}  // namespace mixsense

#endif  // CORE_SAMPLES_TEAM_H_
