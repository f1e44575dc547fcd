#include "core/algebra/conjugate_gradients.h"

#include <utility>

namespace mixsense {

Vector SolveByConjugateGradients(Operator times, Operator precondition, Vector gradient,
                                 double tolerance) {
  constexpr int kMostSteps = 40;
  Vector solution = Vector::Zero(gradient.size());
  Vector direction = precondition(gradient);
  double left = gradient.dot(direction);
  const double enough = tolerance * left;
  for (int step = 0; step < kMostSteps && left > enough; ++step) {
    const Vector image = times(direction);
    const double curvature = direction.dot(image);
    if (!(curvature > 0)) break;
    solution += left / curvature * direction;
    gradient -= left / curvature * image;
    const Vector next = precondition(gradient);
    const double before = std::exchange(left, gradient.dot(next));
    direction = next + left / before * direction;
  }
  return solution;
}

}  // namespace mixsense
