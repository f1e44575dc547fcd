#include "core/solver/automatic/thin_lines.h"

#include "core/samples/outer_passes.h"

namespace mixsense {

ThinLines FindThinLines(const Problem& problem, const Candidate& candidate, int k) {
  ThinLines thin;
  if (!problem.is_sparse()) return thin;
  const Matrix shares =
      Beside(candidate.posterior.responsibilities.col(k), candidate.posterior.outliers);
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
