// The model: with probability weight_k, y follows the family around intercept_k + <A, M_k>.
#ifndef CORE_MODEL_MIXTURE_H_
#define CORE_MODEL_MIXTURE_H_

#include <Eigen/Core>
#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "core/model/family.h"
#include "core/samples/design.h"

namespace mixsense {

inline constexpr int kMaxComponents = 64;
inline constexpr int64_t kLargestCovariance = 128;

// How the noise's standard deviation varies: it is noise_sd times exp of a sum of four curves of
// one covariate, and at least least_sd. docs/method.md has the curves.
struct NoiseFan {
  std::optional<int64_t> feature;  // The covariate. Unset: intercept + <A, M>.
  double low = 0;
  double middle = 0;
  double high = 0;
  double unit = 1;
  std::array<double, 4> coefficients = {};
  double least_sd = 0;
  double constant = 0;  // Of the sum. It makes noise_sd the root mean square on the fitted samples.
};

// Of Family::kFlexible. The defaults are those of Gaussian noise.
struct NoiseShape {
  double skew = 0;  // The right side is exp(2 skew) times as wide as the left.
  double tail = 0;  // 1 / the degrees of freedom of Student's t with the same tails.
  // How each side falls near the mode: 1 as Laplace's, 2 as a Gaussian, and more like an edge.
  double left_power = 2;
  double right_power = 2;
  std::optional<NoiseFan> fan = std::nullopt;
};

struct Component {
  int64_t id = 0;  // From 1 in a fresh fit.
  // M = left * right', with left = U sqrt(S) and right = V sqrt(S) from M's SVD.
  Eigen::MatrixXd left;   // n1 x rank
  Eigen::MatrixXd right;  // n2 x rank
  double intercept = 0;
  double weight = 0;
  // Student's t has its scale here. Unknown in a provisional estimate, and none for counts.
  std::optional<double> noise_sd;
  // Estimates |M - truth| / |truth| in the Frobenius norm. Unknown in a provisional estimate.
  std::optional<double> relative_error;
  // Of M's entries and the intercept; for vector designs only.
  std::vector<double> standard_errors;
  std::optional<double> intercept_standard_error;
  // With gates g, the component's chance is in proportion to exp(gate_intercept + <gate, g>), and
  // `weight` is the mean of that chance. Empty without gates.
  std::vector<double> gate = {};
  double gate_intercept = 0;
  // For entries, the variance of the error in M(i, j) is about row_variances[i] + col_variances[j].
  Eigen::VectorXd row_variances = {};
  Eigen::VectorXd col_variances = {};
  // Of the errors in M's entries and then the intercept; for vectors of up to kLargestCovariance.
  Eigen::MatrixXd covariance = {};
  // The root mean square error of intercept + <A, M> on designs like those that were fitted.
  double prediction_error = 0;
  // Of Family::kNegativeBinomial and kBetaBinomial. The lower it is, the more the counts vary.
  std::optional<double> dispersion = std::nullopt;
  std::optional<NoiseShape> noise_shape = std::nullopt;

  int rank() const { return static_cast<int>(left.cols()); }
  // Sets M to left_factor * right_factor', whatever their balance.
  void SetMatrix(const Eigen::MatrixXd& left_factor, const Eigen::MatrixXd& right_factor);
  Eigen::MatrixXd Dense() const;
  // Frobenius.
  double Norm() const;
  // M's singular values, falling.
  std::vector<double> Spectrum() const;
};

// Responses that belong to no component follow a Cauchy distribution, whatever their design.
struct OutlierClass {
  double weight = 0;
  double center = 0;
  double scale = 1;
};

// The components' weights and the outlier class's add up to 1.
struct Mixture {
  Shape shape;
  std::vector<Component> components;
  OutlierClass outliers;
  Family family = Family::kGaussian;
  double degrees_of_freedom = 0;  // Of Family::kStudent.
  // For entries: how many samples each row and each column had. Empty if that is unknown.
  Eigen::VectorXd row_counts = {};
  Eigen::VectorXd col_counts = {};
};

// Sorts the components by falling weight, and gives them the ids 1 to K. Returns the position
// that each had before.
std::vector<int> NumberByWeight(Mixture& mixture);

// The unknowns in a matrix of this shape and rank.
inline int64_t DegreesOfFreedom(Shape shape, int64_t rank) {
  return rank * (shape.rows + shape.cols - rank);
}

// InvalidArgument unless a mixture of this shape can have that many components, with one rank for
// all or a rank for each. Either may be left open.
absl::Status ValidateStructure(Shape shape, std::optional<int> components,
                               const std::vector<int>& ranks);

// InvalidArgument unless there is one positive weight for each component.
absl::Status ValidateComponentWeights(int components, const std::vector<double>& weights);

}  // namespace mixsense

#endif  // CORE_MODEL_MIXTURE_H_
