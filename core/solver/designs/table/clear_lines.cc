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
// Of the rows in the band and its margins. Among many, the peak of a broad noise has those odds
// too.
constexpr double kLeastInside = 0.6;

struct Band {
  double merit = 0;   // Its log odds over its squared width.
  double square = 0;  // Of its half width.
};

constexpr int kWidths = 48;
constexpr int kNarrowest = -40;

// How many squares lie below each power of 2.
std::array<double, kWidths> CountsBelow(const Eigen::Ref<const Vector>& residuals) {
  std::array<double, kWidths> counts = {};
  for (const double residual : residuals) {
    const auto exponent =
        static_cast<int>(std::bit_cast<uint64_t>(residual * residual) >> 52) - 1022;
    ++counts[std::clamp(exponent - kNarrowest, 0, kWidths - 1)];
  }
  std::partial_sum(counts.begin(), counts.end(), counts.begin());
  return counts;
}

// A band is held against one 2.8 times as wide. Only the first `free` rows count for it, and all
// against it.
Band BestBand(const Eigen::Ref<const Vector>& residuals, int64_t free, double unknowns,
              double least_square) {
  constexpr int kMargin = 3;
  constexpr double kEvenShare = 0.3536;
  const auto own = CountsBelow(residuals.head(free));
  const auto taken = CountsBelow(residuals.tail(residuals.size() - free));
  Band best;
  for (int i = 0; i + kMargin < kWidths; ++i) {
    const double inside = own[i] - unknowns;
    const double all = own[i + kMargin] + taken[i + kMargin] - unknowns;
    if (inside < kClearOdds || inside < kLeastInside * all) continue;
    const double square = std::ldexp(1, i + kNarrowest);
    const double odds = inside * std::log(inside / (kEvenShare * all)) +
                        (all - inside) * std::log((all - inside + 1e-9) / ((1 - kEvenShare) * all));
    if (odds > kClearOdds && square >= least_square && odds / square > best.merit)
      best = {odds / square, square};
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

// Every other trial has the slopes of `line`, give or take `doubt`. It is replaced by the best.
Band FindLine(const Matrix& rows, int64_t free, int effort, double least_square, double doubt,
              Random& random, Vector& line) {
  const Eigen::Index size = rows.cols() - 1;
  const Vector first = line;
  Band best;
  for (Eigen::Index t = 0; t < effort * kTrialUnknowns / size; ++t) {
    std::vector<int64_t> few(size);
    for (int64_t& position : few) position = random.Below(free);
    Vector trial = t % 2 == 0 ? first : LeastSquares(rows(few, Eigen::all));
    if (t % 2 == 0) trial.head(size - 1) += doubt * random.Normal(size - 1, 1);
    trial[size - 1] -= rows.row(few[0]).dot(trial) * rows(0, size - 1);
    const Band band = BestBand(Times(rows, trial), free, static_cast<double>(size), least_square);
    if (band.merit <= best.merit) continue;
    best = band;
    line = trial;
  }
  for (int round = 0; round < 4 && best.merit > 0; ++round) {
    const Vector refitted = LeastSquares(
        rows(Within(Times(rows.topRows(free), line), 2 * best.square, true), Eigen::all));
    const Band band =
        BestBand(Times(rows, refitted), free, static_cast<double>(size), least_square);
    if (band.merit == 0) break;
    best = band;
    line = refitted;
  }
  return best;
}

}  // namespace

Matrix FindClearLines(const Problem& problem, const Part& part, const Vector& shares, int most,
                      int effort, Random& random) {
  constexpr int64_t kEnoughRows = 1500;
  const Shape shape = problem.shape();
  if (CountFeatures(problem.samples().design()) == 0) return {};
  std::vector<Matrix> units;
  for (int64_t j = 0; j < shape.size(); ++j)
    units.emplace_back(Vector::Unit(shape.size(), j).reshaped(shape.rows, shape.cols));
  Matrix held(problem.held(), shape.size() + 2);
  held << problem.Predict(units, Precision::kDouble),
      Vector::Constant(problem.held(), problem.coordinates().intercept ? 1 : 0),
      problem.responses();
  Matrix rows = GatherRows(problem.samples(), held(Within(shares, 0.25, false), Eigen::all));
  if (rows.rows() == 0) return {};
  rows = rows(Eigen::seq(0, Eigen::last, 1 + rows.rows() / kEnoughRows), Eigen::all).eval();

  // No band is narrower than the noise must be, or than the step of rounded responses.
  const Spread narrowest = problem.noise().First(0);
  const double least =
      std::max(4 * narrowest.variance / part.stiffness, std::pow(problem.frame().grid, 2));
  Matrix distances(held.rows(), 0);  // From each line, in half widths of its band.
  Vector line = LeastSquares(rows);
  double doubt = Times(rows, line).norm() / static_cast<double>(rows.rows());
  for (int64_t free = rows.rows(); distances.cols() < most && free > rows.cols() + kClearOdds;) {
    const Band band = FindLine(rows, free, effort, least, std::exchange(doubt, 0), random, line);
    if (band.merit == 0) break;
    distances = Beside(distances, Times(held, line).cwiseAbs() / std::sqrt(band.square));
    for (int64_t i = free - 1; i >= 0; --i) {
      if (std::pow(rows.row(i).dot(line), 2) < 8 * band.square) rows.row(i).swap(rows.row(--free));
    }
  }
  return shares.cwiseProduct(problem.weights()).asDiagonal() *
         (distances.array() < 2).cast<double>().matrix();
}

}  // namespace mixsense
