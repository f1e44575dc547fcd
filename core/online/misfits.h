// Finds stretches of a stream that fit nothing: a mixture predicts their responses no better than
// one who never sees the designs. Shuffled rows, a dead sensor and a wrong unit are such stretches.
// A stretch in which only some samples are strange, as when a component joins, is not.
#ifndef CORE_ONLINE_MISFITS_H_
#define CORE_ONLINE_MISFITS_H_

#include <limits>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/string_view.h"
#include "core/model/estimate.h"
#include "core/samples/samples.h"

namespace mixsense {

inline constexpr absl::string_view kMisfitCode = "misfit_samples";

// Where the responses of some samples lie, whatever their designs. A minority cannot sway it.
struct BlindModel {
  double center = 0;  // On the link's scale.
  double spread = 1;
  // In nats for each sample: the lead over the mixture that is no sign of a misfit. By default,
  // none is.
  double allowance = std::numeric_limits<float>::max();

  // For the samples that `mixture` rests on.
  static absl::StatusOr<BlindModel> Of(const Mixture& mixture, const Samples& samples);
};

// The positions of the stretches, rising. They tend to begin and end with the samples' blocks,
// which are a stream's batches. `goes_on` says that a stretch ended just before these samples.
absl::StatusOr<std::vector<SampleRange>> FindMisfits(const Mixture& mixture,
                                                     const BlindModel& blind,
                                                     const Samples& samples, bool goes_on = false);

// Whether a mixture that was fitted to these samples, among others, has found something in them.
absl::StatusOr<bool> Explains(const Mixture& mixture, const Samples& samples);

Finding MisfitFinding(std::vector<SampleRange> misfits);

}  // namespace mixsense

#endif  // CORE_ONLINE_MISFITS_H_
