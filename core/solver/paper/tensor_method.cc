#include "core/solver/paper/tensor_method.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/algebra/decompositions.h"
#include "core/algebra/random.h"
#include "core/model/mixture.h"
#include "core/status/macros.h"

namespace mixsense {
namespace {

// The robust power method's restarts for each term, and its steps for each restart. The steps
// converge quadratically once a term leads.
constexpr int kPowerStarts = 32;
constexpr int kPowerSteps = 40;

// Sampling noise scatters M2's eigenvalues within about mean(y^2) sqrt(3 d / N) of zero.
double SecondMomentNoise(const ProjectedMoments& moments, int64_t count) {
  constexpr double kMargin = 1.6;  // The terms y^2 a a' have heavy tails.
  return kMargin * moments.y2 / moments.weight *
         std::sqrt(3.0 * static_cast<double>(moments.a.size()) / static_cast<double>(count));
}

// W = U2 Sigma2^-1/2 from the rank-K SVD of M2. Without K, eigenvalues above `noise` count.
absl::StatusOr<Matrix> WhiteningOf(const Matrix& second, std::optional<int> components,
                                   double noise) {
  if (components && *components > second.rows()) {
    return absl::FailedPreconditionError(absl::StrCat("the tensor method cannot tell ", *components,
                                                      " components apart in ", second.rows(),
                                                      " dimension(s)."));
  }
  const EigenPairs pairs = LeadingEigen(second, components.value_or(kMaxComponents / 4));
  const Eigen::Index count =
      components ? *components : std::max<Eigen::Index>(1, (pairs.values.array() > noise).count());
  if (!(pairs.values[count - 1] > 0)) {
    return absl::FailedPreconditionError(
        absl::StrCat("the second moment does not show ", count, " component(s)."));
  }
  return Matrix(pairs.vectors.leftCols(count) *
                pairs.values.head(count).cwiseSqrt().cwiseInverse().asDiagonal());
}

// Column j of the result is the Kronecker square of column j.
Matrix KroneckerSquares(const Matrix& vectors) {
  const Eigen::Index size = vectors.rows();
  Matrix squares(size * size, vectors.cols());
  for (Eigen::Index i = 0; i < size; ++i) {
    squares.middleRows(i * size, size) = vectors * vectors.row(i).asDiagonal();
  }
  return squares;
}

// T(C, C, C) for an unfolded symmetric tensor T.
Matrix Contract(const Matrix& tensor, const Matrix& basis) {
  const Eigen::Index size = basis.rows();
  const Eigen::Index reduced = basis.cols();
  const Matrix slices = TransposeTimes(tensor, basis);
  Matrix result(reduced, reduced * reduced);
  for (Eigen::Index i = 0; i < reduced; ++i) {
    const Matrix slice = Unflatten(slices.col(i), size, size);
    result.row(i) = Flatten(TransposeTimes(basis, Times(slice, basis))).transpose();
  }
  return result;
}

// The robust power method on the whitened M3: v <- T(I, v, v) from many starts, keep the largest
// T(v, v, v), deflate. A pair (value, v) gives p = 1 / value^2, beta = value W (W'W)^-1 v.
absl::StatusOr<MixedRegression> DecomposeWhitened(Matrix tensor, const Matrix& whitening,
                                                  uint64_t seed) {
  const Eigen::Index count = whitening.cols();
  const Matrix unwhitening =
      whitening * whitening.colwise().squaredNorm().cwiseInverse().asDiagonal();
  MixedRegression result{Matrix(whitening.rows(), count), Vector(count)};
  Random random(seed);
  for (Eigen::Index k = 0; k < count; ++k) {
    Matrix vectors = random.Normal(count, kPowerStarts);
    for (int step = 0; step < kPowerSteps; ++step) {
      vectors = Times(tensor, KroneckerSquares(vectors)).colwise().normalized();
    }
    const Vector values =
        Times(tensor, KroneckerSquares(vectors)).cwiseProduct(vectors).colwise().sum();
    Eigen::Index best = 0;
    const double value = values.maxCoeff(&best);
    if (!(value > 0) || !std::isfinite(value)) {
      return absl::FailedPreconditionError(
          absl::StrCat("the third moment does not show ", count, " component(s)."));
    }
    const Matrix vector = vectors.col(best);
    tensor -= value * TimesTranspose(vector, KroneckerSquares(vector));
    result.weights[k] = 1 / (value * value);
    result.coefficients.col(k) = value * Times(unwhitening, vector);
  }
  return result;
}

ProjectedMoments MomentsOn(const Samples& vectors, Matrix basis) {
  ProjectedMoments moments(std::move(basis));
  moments.Add(vectors);
  return moments;
}

}  // namespace

MixedRegressionSolver TensorMethod(uint64_t seed, bool split_samples) {
  return [=](const Samples& vectors,
             std::optional<int> components) -> absl::StatusOr<MixedRegression> {
    const auto [for_second, for_third] =
        split_samples ? vectors.Halve(seed + 1) : std::pair(vectors, vectors);
    const ProjectedMoments second = MomentsOn(for_second, Matrix(vectors.shape().size(), 0));
    ASSIGN_OR_RETURN(
        const Matrix whitening,
        WhiteningOf(second.Second(), components, SecondMomentNoise(second, for_second.count())));
    // Summed on W itself, the third moment has K^3 entries.
    return DecomposeWhitened(MomentsOn(for_third, whitening).Third(), whitening, seed);
  };
}

absl::StatusOr<MixedRegression> DecomposeMoments(const ProjectedMoments& moments, int64_t count,
                                                 std::optional<int> components, uint64_t seed) {
  const Matrix& basis = moments.third_basis;
  ASSIGN_OR_RETURN(const Matrix whitening,
                   WhiteningOf(TransposeTimes(basis, Times(moments.Second(), basis)), components,
                               SecondMomentNoise(moments, count)));
  return DecomposeWhitened(Contract(moments.Third(), whitening), Times(basis, whitening), seed);
}

}  // namespace mixsense
