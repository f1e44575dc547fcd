#include "core/model/mixture.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "core/algebra/decompositions.h"

namespace mixsense {

void Component::SetMatrix(const Eigen::MatrixXd& left_factor, const Eigen::MatrixXd& right_factor) {
  const Svd svd = SvdOfProduct(left_factor, right_factor);
  left = svd.left * svd.values.cwiseSqrt().asDiagonal();
  right = svd.right * svd.values.cwiseSqrt().asDiagonal();
  // Singular vectors come with either sign. Fixing one makes equal matrices have equal factors.
  for (Eigen::Index j = 0; j < right.cols(); ++j) {
    if (right.col(j).maxCoeff() >= -right.col(j).minCoeff()) continue;
    left.col(j) *= -1;
    right.col(j) *= -1;
  }
}

Eigen::MatrixXd Component::Dense() const { return TimesTranspose(left, right); }

std::vector<double> Component::Spectrum() const {
  if (rank() == 0) return {};
  const Vector values = SvdOfProduct(left, right).values;
  return {values.begin(), values.end()};
}

double Component::Norm() const { return rank() == 0 ? 0 : SvdOfProduct(left, right).values.norm(); }

std::vector<int> NumberByWeight(Mixture& mixture) {
  int64_t position = 0;
  for (Component& component : mixture.components) component.id = position++;
  // Groups make equal weights common, and their order should not hang on rounding.
  const auto is_heavier = [](const Component& a, const Component& b) {
    return std::round(a.weight * 1e10) > std::round(b.weight * 1e10);
  };
  std::stable_sort(mixture.components.begin(), mixture.components.end(), is_heavier);
  std::vector<int> positions;
  for (Component& component : mixture.components) {
    positions.push_back(static_cast<int>(component.id));
    component.id = static_cast<int64_t>(positions.size());
  }
  return positions;
}

absl::Status ValidateStructure(Shape shape, std::optional<int> components,
                               const std::vector<int>& ranks) {
  const auto listed = static_cast<int64_t>(ranks.size());
  const int64_t count = components ? *components : std::max<int64_t>(listed, 1);
  if (count < 1 || count > kMaxComponents) {
    return absl::InvalidArgumentError(absl::StrCat(
        count, " components are impossible. Give a number from 1 to ", kMaxComponents, "."));
  }
  if (listed > 1 && listed != count) {
    return absl::InvalidArgumentError(
        absl::StrCat(listed, " ranks are given for ", count,
                     " components. Give one rank for all, or one for each."));
  }
  const int64_t highest = std::min(shape.rows, shape.cols);
  for (const int rank : ranks) {
    if (rank < 1 || rank > highest) {
      return absl::InvalidArgumentError(
          absl::StrCat("rank ", rank, " is impossible for ", ToString(shape),
                       " matrices. Give a rank from 1 to ", highest, "."));
    }
  }
  return absl::OkStatus();
}

absl::Status ValidateComponentWeights(int components, const std::vector<double>& weights) {
  const auto is_positive = [](double weight) { return weight > 0 && std::isfinite(weight); };
  if (static_cast<int>(weights.size()) == components &&
      std::all_of(weights.begin(), weights.end(), is_positive)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("the component weights do not suit ", components,
                   " components. Give one positive number for each."));
}

}  // namespace mixsense
