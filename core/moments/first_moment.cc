#include "core/moments/first_moment.h"

#include <algorithm>
#include <cmath>

#include "core/algebra/decompositions.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"

namespace mixsense {
namespace {

// For standard Gaussian designs each entry of Y has variance mean(y^2) / N, so noise alone gives
// singular values up to about that deviation times sqrt(n1) + sqrt(n2).
int CountAboveNoise(const FirstMoment& moment, const Vector& spectrum) {
  constexpr double kMargin = 1.08;  // Covers the scatter of the largest from 20 x 20 up.
  if (moment.count <= 0 || moment.weight <= 0) return 1;
  const double deviation = std::sqrt(std::max(moment.response_squares, 0.0) / moment.weight /
                                     static_cast<double>(moment.count));
  const double edge = deviation * (std::sqrt(moment.sum.rows()) + std::sqrt(moment.sum.cols()));
  return std::max(1, static_cast<int>((spectrum.array() > kMargin * edge).count()));
}

}  // namespace

FirstMoment::FirstMoment(Shape shape) : sum(Matrix::Zero(shape.rows, shape.cols)) {}

void FirstMoment::Add(const Samples& samples, int sign) {
  if (samples.count() == 0) return;
  const Vector responses = Responses(samples);
  const Vector weights = sign * Weights(samples);
  const Matrix coefficients = weights.cwiseProduct(responses);
  count += sign * samples.count();
  weight += Total(samples, weights.sum());
  response_squares += Total(samples, coefficients.col(0).dot(responses));
  sum +=
      Unflatten(Combine(samples, coefficients, Precision::kDouble).col(0), sum.rows(), sum.cols());
}

void FirstMoment::Merge(const FirstMoment& other) {
  count += other.count;
  weight += other.weight;
  response_squares += other.response_squares;
  sum += other.sum;
}

Eigen::MatrixXd FirstMoment::Mean() const {
  return sum * (count > 0 && weight > 0 ? 1 / weight : 0);
}

SpectralEstimate EstimateSubspaces(const FirstMoment& moment, std::optional<int> joint_rank) {
  const Shape shape{moment.sum.rows(), moment.sum.cols()};
  const Svd svd = QuickSvd(moment.Mean());
  if (shape.is_vector()) {
    if (shape.size() > kMaxProjectedSize) return {svd.values, {}};
    return {svd.values,
            {Matrix::Identity(shape.rows, shape.rows), Matrix::Identity(shape.cols, shape.cols)}};
  }
  const Svd top = svd.Truncated(
      std::min(joint_rank.value_or(CountAboveNoise(moment, svd.values)), kMaxJointRank));
  if (top.values.minCoeff() > 1e-5 * top.values[0]) return {svd.values, {top.left, top.right}};
  // Y has a lower rank than R, so some of the vectors are arbitrary and must be made orthonormal.
  return {svd.values, {Orthonormalize(top.left), Orthonormalize(top.right)}};
}

}  // namespace mixsense
