// A sample's weights: the chance of each component before its response is seen. They are constant,
// or a softmax of the sample's gates g:  chance_k is in proportion to exp(intercept_k + <slopes_k,
// g>).
#ifndef CORE_MODEL_GATE_H_
#define CORE_MODEL_GATE_H_

#include "core/model/observed.h"

namespace mixsense {

struct Gate {
  Vector weights;          // K: the mean chances. They add up to what the outlier class leaves.
  Matrix slopes = {};      // q x K; no rows if the weights are constant.
  Vector intercepts = {};  // K, beside the slopes.

  // A row for each row of `gates`: the logs of chances that add up to what the weights do.
  Matrix LogChances(const MatrixView& gates) const;
};

// How much each sample says about the weights: its own weight, which a group's members share, since
// a group is one draw of a component whatever its size.
Vector Votes(const Vector& weights, const Grouping& grouping);

// The gate that suits these N x K responsibilities: at once for constant weights, and otherwise one
// Newton step nearer than `gate`. The weights' sum stays. Gates should have about unit spread.
Gate FitGate(const Samples& samples, const Matrix& gates, const Vector& votes,
             const Matrix& responsibilities, Gate gate);

// Whether the gates rule a component out for some samples, so that only the prior holds a slope.
bool SeparatesComponents(const Samples& samples, const Matrix& gates, const Vector& votes,
                         const Gate& gate);

}  // namespace mixsense

#endif  // CORE_MODEL_GATE_H_
