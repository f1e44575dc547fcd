#include "core/model/matching.h"

#include <algorithm>

#include "core/algebra/decompositions.h"

namespace mixsense {

double Distance(const Component& a, const Component& b) {
  return SvdOfProduct(Beside(a.left, -b.left), Beside(a.right, b.right)).values.norm();
}

std::vector<double> RelativeErrors(const Mixture& estimate, const Mixture& truth) {
  Matrix errors(truth.components.size(), estimate.components.size());
  for (Eigen::Index i = 0; i < errors.rows(); ++i) {
    for (Eigen::Index j = 0; j < errors.cols(); ++j) {
      errors(i, j) =
          Distance(truth.components[i], estimate.components[j]) / truth.components[i].Norm();
    }
  }
  const std::vector<int> partners = CheapestAssignment(errors);
  std::vector<double> result(partners.size(), 1.0);
  for (Eigen::Index i = 0; i < errors.rows(); ++i) {
    if (partners[i] >= 0) result[i] = errors(i, partners[i]);
  }
  return result;
}

const Component& Nearest(const Component& component, const Mixture& mixture) {
  return *std::min_element(mixture.components.begin(), mixture.components.end(),
                           [&](const Component& a, const Component& b) {
                             return Distance(a, component) < Distance(b, component);
                           });
}

}  // namespace mixsense
