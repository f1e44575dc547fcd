#include "core/solver/diagnose/separation.h"

#include "core/model/prior.h"
#include "core/solver/step/step.h"

namespace mixsense {

// Such a direction has lost its curvature, so an unknown is less certain than the weak prior would
// leave it, by a wide margin.
bool IsSeparable(const Problem& problem, const Rules& rules, Candidate candidate) {
  constexpr double kMargin = 4;
  const Step& step = *problem.plan().step;
  const Demand demand = DemandOf(problem, rules, candidate);
  step.PrepareErrors(problem, demand, candidate.parts);
  for (int k = 0; k < candidate.size(); ++k) {
    Vector bias;
    double variance = 0;
    for (const ErrorDraw& draw : step.DrawErrors(problem, demand, k, candidate.parts[k], bias)) {
      variance += SvdOfProduct(draw.change.left, draw.change.right).values.squaredNorm();
    }
    if (variance > kMargin / kWeakPrecision) return true;
  }
  return false;
}

}  // namespace mixsense
