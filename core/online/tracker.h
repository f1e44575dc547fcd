// Keeps a converged estimate current from new samples alone.
//
// Near its optimum, the log-likelihood of the samples seen so far is a quadratic in each
// component's factors and intercept, with gradient zero and some curvature H. New samples add their
// own curvature and a gradient g, so the optimum of them all is one Newton step away:
//   H <- H + sum(w f f'),   step = H^-1 sum(w r f),
// with f the derivatives of the prediction, r the slope of the family's log density (for Gaussian
// noise, the residual), and w the posterior, in H times that density's curvature. This is recursive
// least squares. It never revisits an old sample's label, so it needs a full pass now and then.
// The weights and noise levels move too; a dispersion, and the shape of a noise, wait for that
// pass. For entries H would be too large, and an EntryTracker keeps its block for each row and
// column.
#ifndef CORE_ONLINE_TRACKER_H_
#define CORE_ONLINE_TRACKER_H_

#include <vector>

#include "absl/status/statusor.h"
#include "core/algebra/matrix.h"
#include "core/model/estimate.h"
#include "core/model/prediction.h"
#include "core/online/entry_tracker.h"
#include "core/samples/quadratic_passes.h"
#include "core/samples/samples.h"

namespace mixsense {

class Tracker {
 public:
  // False if H would be too large to keep, or to factor at each update.
  static bool Suits(const Design& design, const Mixture& mixture);

  // `fitted` are samples that `estimate` rests on, or the newest part of them. H is taken from a
  // subsample, which is enough: its error only scales a step that is small already.
  static absl::StatusOr<Tracker> Start(const Estimate& estimate, const Samples& fitted,
                                       bool intercept);

  // Moves `estimate` to take in `fresh`, as that estimate classified them; a sample whose
  // responsibilities are all zero is left out. Afterwards it counts as resting on `samples_used`
  // samples: if they are fewer than all it has seen, as under a window, the earlier ones fade.
  void Absorb(const Samples& fresh, const Classification& classification, int64_t samples_used,
              Estimate& estimate);

  // Whether entries wait for a full pass, since only a search can divide those of a new row or
  // column among several components.
  bool has_skipped() const { return has_skipped_; }

 private:
  struct Contribution;

  Tracker() = default;

  static Contribution ContributionOf(const Mixture& mixture, const Samples& samples,
                                     const Matrix& responsibilities);
  void MoveFactors(const Samples& fresh, const Contribution& sums, double kept, Estimate& estimate);
  void MoveLines(const Samples& fresh, const Contribution& sums, double kept, Estimate& estimate);
  void Step(int k, const Matrix& gradient, double residual_sum, double ridge,
            Component& component) const;

  bool intercept_ = true;
  // The mean design. Centring keeps H well conditioned when features lie far from zero.
  Matrix center_;
  // Where the derivatives are taken: the orthonormal factors at the start.
  std::vector<FactorPair> bases_;
  std::vector<Matrix> curvatures_;
  std::vector<EntryTracker> lines_;  // For entries, in place of the three above.
  bool has_skipped_ = false;
  Vector masses_;  // Each component's sum of posterior times weight.
  // The log-likelihood's curvature in each noise level, over a Gaussian's; at least 1.
  Vector stiffnesses_;
  double votes_ = 0;  // What the components' weights rest on; see Votes.
};

}  // namespace mixsense

#endif  // CORE_ONLINE_TRACKER_H_
