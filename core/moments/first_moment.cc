#include "core/moments/first_moment.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "core/algebra/decompositions.h"
#include "core/samples/map_merge.h"
#include "core/samples/outer_kind.h"
#include "core/samples/passes.h"
#include "core/samples/team.h"

namespace mixsense {
namespace {

// Of a sparse Y, so many singular values are found beyond those that are asked for, in so many
// steps.
constexpr int kSpareValues = 16;
constexpr int kKrylovSteps = 6;

// For standard Gaussian designs each entry of Y has variance mean(y^2) / N, so noise alone gives
// singular values up to about that deviation times sqrt(n1) + sqrt(n2). Evenly spread entries
// divide the variance by n1 n2.
int CountAboveNoise(const FirstMoment& moment, const Vector& spectrum) {
  constexpr double kMargin = 1.08;  // Covers the scatter of the largest from 20 x 20 up.
  if (moment.count <= 0 || moment.weight <= 0) return 1;
  const Shape shape = moment.design.shape;
  const double deviation = std::sqrt(
      std::max(moment.response_squares, 0.0) / moment.weight / static_cast<double>(moment.count) /
      static_cast<double>(IsSparse(moment.design) ? shape.size() : 1));
  const double edge = deviation * (std::sqrt(shape.rows) + std::sqrt(shape.cols));
  return std::max(1, static_cast<int>((spectrum.array() > kMargin * edge).count()));
}

double InverseWeight(const FirstMoment& moment) {
  return moment.count > 0 && moment.weight > 0 ? 1 / moment.weight : 0;
}

std::vector<SparseSum::Term> TermsOf(const Samples& entries, const Matrix& coefficients, int sign) {
  std::vector<SparseSum::Term> terms;
  terms.reserve(entries.count());
  for (const SampleBlock& block : entries.blocks()) {
    WithFloats(block, [&](const auto* indices) {
      for (int64_t i = 0; i < block.count; ++i) {
        terms.push_back({static_cast<int32_t>(indices[2 * i]),
                         static_cast<int32_t>(indices[2 * i + 1]), sign,
                         coefficients(std::ssize(terms), 0)});
      }
    });
  }
  return terms;
}

Svd SparseSvd(const FirstMoment& moment, Eigen::Index count) {
  using Term = SparseSum::Term;
  const std::vector<Term> terms = moment.sparse_sum.Terms();
  const auto product = [&](int64_t length, int32_t Term::*to, int32_t Term::*from) {
    return [&, length, to, from](const Matrix& factor) -> Matrix {
      const Matrix rows = factor.transpose();
      Matrix sums = Matrix::Zero(factor.cols(), length);
      for (const Term& term : terms) sums.col(term.*to) += term.value * rows.col(term.*from);
      return InverseWeight(moment) * sums.transpose();
    };
  };
  const auto [rows, cols] = moment.design.shape;
  return LeadingSvd(
      {rows, cols, product(rows, &Term::row, &Term::col), product(cols, &Term::col, &Term::row)},
      std::min({count, rows, cols}), kKrylovSteps);
}

}  // namespace

FirstMoment::FirstMoment(Design of) : design(of) {
  if (!IsSparse(design)) sum.setZero(design.shape.rows, design.shape.cols);
}

void FirstMoment::Add(const Samples& samples, int sign) {
  if (samples.count() == 0) return;
  const Vector responses = Responses(samples);
  const Vector weights = sign * Weights(samples);
  const Matrix coefficients = weights.cwiseProduct(responses);
  count += sign * samples.count();
  weight += Total(samples, weights.sum());
  response_squares += Total(samples, coefficients.col(0).dot(responses));
  if (IsSparse(design)) {
    design.shape = {std::max(design.shape.rows, samples.shape().rows),
                    std::max(design.shape.cols, samples.shape().cols)};
    return sparse_sum.Add(TermsOf(samples, coefficients, sign));
  }
  sum +=
      Unflatten(Combine(samples, coefficients, Precision::kDouble).col(0), sum.rows(), sum.cols());
}

void FirstMoment::Merge(const FirstMoment& other) {
  count += other.count;
  weight += other.weight;
  response_squares += other.response_squares;
  sum += other.sum;
  if (IsSparse(design)) sparse_sum.Add(other.sparse_sum.Terms());
}

Eigen::MatrixXd FirstMoment::Mean() const {
  if (!IsSparse(design)) return sum * InverseWeight(*this);
  Matrix mean = Matrix::Zero(design.shape.rows, design.shape.cols);
  for (const SparseSum::Term& term : sparse_sum.Terms()) {
    mean(term.row, term.col) = term.value * InverseWeight(*this);
  }
  return mean;
}

SpectralEstimate EstimateSubspaces(const FirstMoment& moment, std::optional<int> joint_rank) {
  const Shape shape = moment.design.shape;
  const Svd svd =
      IsSparse(moment.design)
          ? SparseSvd(moment, std::min(joint_rank.value_or(0), kMaxJointRank) + kSpareValues)
          : QuickSvd(moment.Mean());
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
