#include "core/solver/diagnose/thin_lines.h"

#include "core/samples/outer_passes.h"

namespace mixsense {

namespace {

// How much each sample speaks against its row and its column. One that is far from every part,
// though no outlier class took it, is most likely of a line that was fitted to the wrong samples.
Vector Strays(const Problem& problem, const Candidate& candidate) {
  constexpr double kFarNoiseLevels = 5;
  constexpr double kWeightIfFar = 2;
  if (!problem.has_noise_level() || candidate.degrees_of_freedom > 0)
    return candidate.posterior.outliers;
  const Vector precisions = NoiseOf(problem, candidate).variances.cwiseSqrt().cwiseInverse();
  const Array nearest =
      (candidate.residuals.cwiseAbs() * precisions.asDiagonal()).rowwise().minCoeff();
  const Array outliers = candidate.posterior.outliers;
  return outliers + (nearest > kFarNoiseLevels).select(kWeightIfFar * (1 - outliers), 0.0);
}

}  // namespace

ThinLines FindThinLines(const Problem& problem, const Candidate& candidate, int k) {
  ThinLines thin;
  if (!problem.plan().has_lines) return thin;
  const Matrix shares =
      Beside(candidate.posterior.responsibilities.col(k), Strays(problem, candidate));
  for (const Side side : {Side::kRows, Side::kColumns}) {
    const Matrix counts = SideSums(problem.samples(), side, shares);
    for (Eigen::Index i = 0; i < counts.rows(); ++i) {
      if (counts(i, 0) < candidate.parts[k].matrix.rank() + 0.5 + counts(i, 1)) {
        (side == Side::kRows ? thin.rows : thin.cols).push_back(i);
      }
    }
  }
  const Shape shape = problem.shape();
  const auto sound = (shape.rows - std::ssize(thin.rows)) * (shape.cols - std::ssize(thin.cols));
  thin.share = 1 - static_cast<double>(sound) / static_cast<double>(shape.size());
  return thin;
}

}  // namespace mixsense
