// One line at a time: of many that pass through a few random rows, the one with the narrowest band
// that is full and has empty margins is refitted to that band, whose rows are then taken away.
#include <algorithm>
#include <array>
#include <bit>
#include <numeric>

#include "core/algebra/cholesky.h"
#include "core/solver/designs/table/table.h"

namespace mixsense {
namespace {

// The lines that are tried for each one found, times their unknowns.
constexpr int kTrialUnknowns = 600;
// The log odds against even density that a band needs, beyond what the best of so many has by luck.
constexpr double kClearOdds = 12;

struct Band {
  double merit = 0;   // Its log odds over its width.
  double square = 0;  // Of its half width.
};

// Widths rise by sqrt(2). A band is held against one 2.8 times as wide.
Band BestBand(const Eigen::Ref<const Vector>& residuals, double unknowns, double least_square) {
  constexpr int kWidths = 48;
  constexpr int kNarrowest = -40;
  constexpr int kMargin = 3;
  constexpr double kEvenShare = 0.3536;
  std::array<double, kWidths> counts = {};
  for (const double residual : residuals) {
    const auto exponent = static_cast<int>(std::bit_cast<uint64_t>(residual * residual) >> 52) - 1022;
    ++counts[std::clamp(exponent - kNarrowest, 0, kWidths - 1)];
  }
  std::partial_sum(counts.begin(), counts.end(), counts.begin());
  Band best;
  for (int j = 0; j + kMargin < kWidths && best.merit == 0; ++j) {
    // Among the few widths from the first that is clear.
    for (int i = j; i + kMargin < kWidths && (i == j || (best.merit > 0 && i < j + 4)); ++i) {
      const double inside = counts[i] - unknowns;
      const double all = counts[i + kMargin] - unknowns;
      const double square = std::ldexp(1, i + kNarrowest);
      if (inside < kClearOdds || inside <= kEvenShare * all || square < least_square) continue;
      const double odds = inside * std::log(inside / (kEvenShare * all)) +
                          (all - inside) * std::log((all - inside + 1e-9) / ((1 - kEvenShare) * all));
      if (odds > kClearOdds && odds / std::sqrt(square) > best.merit) best = {odds / std::sqrt(square), square};
    }
  }
  return best;
}

// `rows` hold the features and then the target.
Vector LeastSquares(const Matrix& rows) {
  const Eigen::Index size = rows.cols() - 1;
  Matrix sums = TransposeTimes(rows.leftCols(size), rows);
  sums.diagonal().array() += 1e-9;
  Vector line = Vector::Constant(size + 1, -1);
  const std::optional<Cholesky> factor = Cholesky::Of(sums.leftCols(size));
  line.head(size) = factor ? factor->Solve(sums.col(size)) : Matrix::Zero(size, 1);
  return line;
}

std::vector<int64_t> Within(const Vector& residuals, double square, bool inside) {
  std::vector<int64_t> positions;
  for (int64_t i = 0; i < residuals.size(); ++i) {
    if ((residuals[i] * residuals[i] < square) == inside) positions.push_back(i);
  }
  return positions;
}

// Every third trial has the slopes of `line`, which it replaces by the best.
Band FindLine(const Matrix& rows, double least_square, Random& random, Vector& line) {
  const Eigen::Index size = rows.cols() - 1;
  Matrix trials = line.replicate(1, kTrialUnknowns / size);
  for (Eigen::Index t = 0; t < trials.cols(); ++t) {
    std::vector<int64_t> few(size);
    for (int64_t& position : few) position = random.Below(rows.rows());
    if (t % 3 > 0) trials.col(t) = LeastSquares(rows(few, Eigen::all));
    trials(size - 1, t) -= rows.row(few[0]).dot(trials.col(t)) * rows(0, size - 1);
  }
  const Matrix residuals = Times(rows, trials);
  Band best;
  for (Eigen::Index t = 0; t < trials.cols(); ++t) {
    const Band band = BestBand(residuals.col(t), static_cast<double>(size), least_square);
    if (band.merit <= best.merit) continue;
    best = band;
    line = trials.col(t);
  }
  for (int round = 0; round < 4 && best.merit > 0; ++round) {
    const Vector refitted = LeastSquares(rows(Within(Times(rows, line), 2 * best.square, true), Eigen::all));
    const Band band = BestBand(Times(rows, refitted), static_cast<double>(size), least_square);
    if (band.merit == 0) break;
    best = band;
    line = refitted;
  }
  return best;
}

}  // namespace

Matrix FindClearLines(const Problem& problem, const Part& part, int most, Random& random) {
  constexpr int64_t kEnoughRows = 2000;
  const Shape shape = problem.shape();
  if (CountFeatures(problem.samples().design()) == 0) return {};
  std::vector<Matrix> units;
  for (int64_t j = 0; j < shape.size(); ++j)
    units.emplace_back(Vector::Unit(shape.size(), j).reshaped(shape.rows, shape.cols));
  Matrix held(problem.held(), shape.size() + 2);
  held << problem.Predict(units, Precision::kDouble),
      Vector::Constant(problem.held(), problem.coordinates().intercept ? 1 : 0), problem.responses();
  Matrix rows = GatherRows(problem.samples(), held);
  rows = rows(Eigen::seq(0, Eigen::last, std::max<int64_t>(rows.rows() / kEnoughRows, 1)), Eigen::all).eval();

  // No band is narrower than the noise must be, or than the step of rounded responses.
  const Spread narrowest = problem.noise().First(0);
  const double least = std::max(4 * narrowest.variance / part.stiffness, std::pow(problem.frame().grid, 2));
  Matrix distances(held.rows(), 0);  // From each line, in half widths of its band.
  Vector line = LeastSquares(rows);
  while (distances.cols() < most && rows.rows() > rows.cols() + kClearOdds) {
    const Band band = FindLine(rows, least, random, line);
    if (band.merit == 0) break;
    distances = Beside(distances, Times(held, line).cwiseAbs() / std::sqrt(band.square));
    rows = rows(Within(Times(rows, line), 8 * band.square, false), Eigen::all).eval();
  }
  return problem.weights().asDiagonal() * (distances.array() < 2).cast<double>().matrix();
}

}  // namespace mixsense
